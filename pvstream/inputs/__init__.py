"""From files as people have them to one day's weather and measurements.

A file becomes a `Batch` of samples in our names and units, in UTC. A `History` holds the samples,
and lays them on the forecast's steps only when a day is asked for.
"""

from pvstream.inputs.files import apply_preset, read_file, read_history
from pvstream.inputs.formats.batch_file import write_batch
from pvstream.inputs.samples import Batch
from pvstream.inputs.series.history import History
from pvstream.inputs.series.overlap import Overlaps
from pvstream.inputs.series.review import review

__all__ = [
    "Batch",
    "History",
    "Overlaps",
    "apply_preset",
    "read_file",
    "read_history",
    "review",
    "write_batch",
]

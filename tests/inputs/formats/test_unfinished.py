"""The inbox takes each kind of file when it is whole, and not before."""

import gzip
import io
import lzma
import tarfile

import pyarrow as pa
import pytest
import xarray as xr

from pvstream.runtime.service.completeness import Completeness, check_completeness

LINES = "".join(f'{{"time": "2024-06-13 {h}:00", "power": {h}}}\n' for h in range(24)).encode()


def tar(path):
    entry = tarfile.TarInfo("a.jsonl")
    entry.size = len(LINES)
    with tarfile.open(path, "w") as archive:
        archive.addfile(entry, io.BytesIO(LINES))


WRITERS = {
    "JSON lines": lambda path: path.write_bytes(LINES),
    "JSON in UTF-16": lambda path: path.write_text('{"a": [1,\n2, nan]}', "utf-16"),
    "gzip": lambda path: path.write_bytes(gzip.compress(LINES)),
    "xz": lambda path: path.write_bytes(lzma.compress(LINES)),
    "zstd": lambda path: path.write_bytes(pa.compress(LINES, "zstd", asbytes=True)),
    "tar": tar,
    "NetCDF": lambda path: xr.Dataset({"a": ("x", range(500))}).to_netcdf(path, engine="netcdf4"),
    "GRIB": lambda path: path.write_bytes(b"GRIB\0\0\0\2" + b"\1" * 99 + b"7777"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_only_a_whole_file_is_taken(tmp_path, kind):
    path = tmp_path / "data"
    WRITERS[kind](path)
    assert check_completeness(path) in (Completeness.COMPLETE, Completeness.UNCERTAIN)
    content = path.read_bytes()
    for size in (len(content) // 3, len(content) - 5):
        path.write_bytes(content[:size])
        assert check_completeness(path) is Completeness.TRUNCATED

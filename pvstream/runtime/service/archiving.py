"""Taking one file from the inbox into the archive, so that it is always in one or the other."""

import datetime as dt
import logging
import os
import stat
from typing import BinaryIO

from pvstream.base.errors import InputError
from pvstream.config import Config
from pvstream.inputs import Batch
from pvstream.inputs.files import read_quietly
from pvstream.inputs.formats import limits
from pvstream.runtime.service.inbox import InboxFile
from pvstream.storage.state.archive import Archive

log = logging.getLogger(__name__)


def read_and_archive(
    entry: InboxFile, archive: Archive, config: Config, now: dt.datetime
) -> Batch | None:
    """The file's samples, or None if it has changed meanwhile. InputError if it is bad.

    What is read is the archive's copy, so reading that again later must give the same.
    """
    if not entry.is_unchanged():
        return None
    with open_regular_file(entry) as source, archive.staged(source, entry.path.name) as copy:
        if not entry.is_unchanged():
            return None
        try:
            batch = read_quietly(copy, config)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(entry.path))) from None
        except Exception as error:
            # Whatever a file provokes, it must not stop the service at every start.
            log.exception("unexpected failure in reading %s", entry.path)
            raise InputError(f"{entry.path}: it could not be read ({error!r})") from None
        archive.keep(copy, now)
    for warning in batch.warnings:
        log.warning("%s", warning.replace(str(copy), str(entry.path)))
    return batch


def open_regular_file(entry: InboxFile) -> BinaryIO:
    """Open a plain file. A link could show those who deliver what only the service may read."""
    if not stat.S_ISREG(entry.status.st_mode):
        raise InputError(f"{entry.path}: not a plain file; copy the data instead of linking it")
    limits.refuse_above(limits.MAX_FILE_BYTES, entry.status.st_size, "bytes", str(entry.path))
    try:
        return os.fdopen(os.open(entry.path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb")
    except PermissionError as error:
        raise InputError(f"{entry.path}: {error.strerror}") from None

"""Telling the user that a disk is full."""

import contextlib
import errno
import tempfile
from collections.abc import Iterator

from framemend.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def room_needed(folder: object) -> Iterator[None]:
    """Turn a full disk, or a spent quota, into an :class:`InputError`. ``folder`` is where the output goes."""
    try:
        yield
    except Exception as error:
        # PyAV's errors have an errno too. A write to an open file does not tell which file it was.
        if getattr(error, "errno", None) not in _NO_ROOM:
            raise
        raise InputError(
            f"There is no room to write in {folder} or in {tempfile.gettempdir()}: {getattr(error, 'strerror', '')}. "
            "Free some space, choose another out or TMPDIR, or lower source.frames."
        ) from error

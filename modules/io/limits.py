"""What every reader checks first: that a path is local, and that a picture fits in memory."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from framemend.errors import InputError

MAX_SIDE = 16384
MAX_PIXELS = 8192 * 8192
MAX_FRAMES = 10_000_000

NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "sif": (352, 240),
    "qvga": (320, 240),
    "vga": (640, 480),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}

Size = tuple[int, int]
"""Width and height."""

PathLike = str | os.PathLike[str]


def check_size(width: int, height: int, what: str) -> Size:
    """Return the size, or raise :class:`InputError` where it is empty or over the limits."""
    if min(width, height) < 1 or max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise InputError(
            f"{what} is {width}x{height}. Use pictures of 1 to {MAX_SIDE} pixels a side "
            f"and at most {MAX_PIXELS:,} pixels."
        )
    return width, height


def parse_size(value: object, key: str) -> Size:
    """Read ``352x288``, ``(352, 288)`` or a name such as ``cif``."""
    text = "x".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip().lower()
    if text in NAMED_SIZES:
        return NAMED_SIZES[text]
    if match := re.fullmatch(r"([0-9]{1,9})\s*[x\u00d7*:]\s*([0-9]{1,9})", text):
        return check_size(int(match[1]), int(match[2]), key)
    raise InputError(
        f"{key} is {value!r}. Give WIDTHxHEIGHT, as in 352x288, or one of: {', '.join(NAMED_SIZES)}."
    )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read ``path`` into an :class:`InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check it and its permissions."
        ) from error


def local_path(value: PathLike, key: str) -> Path:
    """The absolute path of a folder, or of a file that is not empty."""
    text = str(value)
    if re.match(r"[a-zA-Z][\w+.-]+://", text):
        raise InputError(f"{key} is a URL. Only local files are read: download it, and give the file's path.")
    if not text or "\0" in text:
        raise InputError(f"{key} is {text!r}. Give the path of a file or a folder.")
    path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 - Path.expanduser raises on "~draft.mp4"
    with reading(path):
        if not path.exists():
            raise InputError(f"{key}: {path} does not exist. Check the path.")
        if not (path.is_dir() or path.is_file()):
            raise InputError(f"{key}: {path} is a pipe or a device. Save its content to a file first.")
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{key}: {path} is empty (0 bytes). Copy or export it again.")
    return path

"""Quoting paths, which Hydra's override grammar would otherwise take apart."""

import glob
import re
from pathlib import Path

from framemend.io.images import IMAGE_SUFFIXES

PATH_KEYS = {
    "path",
    "masks",
    "faces",
    "out",
    "folder",
    "stream",
    "weights",
    "file",
    "data",
    "clips",
    "validation",
}
"""The last part of every key whose value names a file or a folder."""

_VIDEO_SUFFIXES = {".avi", ".h264", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".ts", ".webm", ".y4m", ".yuv"}


def quote(override: str, sweep: bool = False) -> str:
    """Make ``key=value`` mean that very path, if the key takes one. Anything else stays as it is.

    In a ``sweep``, commas separate paths unless the whole names a file, and ``source.path`` takes a pattern
    or a folder of clips.

    Example:
        >>> print(quote("source.path=my clip [1], a=b.mp4"))
        source.path='my clip [1], a=b.mp4'
    """
    key, equals, value = override.partition("=")
    name = key.lstrip("+").rpartition(".")[2]
    if not equals or name not in PATH_KEYS or key.startswith("-") or value in ("", "null"):
        return override
    if not _exists(value) and re.fullmatch(r"""'.*'|".*"|\[.*\]|.*\$\{.*\}.*""", value):
        return override
    paths = value.split(",") if sweep and name != "out" and not _exists(value) else [value]
    if sweep and key == "source.path":
        paths = [clip for path in paths for clip in _clips(path)]
    return f"{key}={','.join(map(_literal, paths))}"


def _exists(path: str) -> bool:
    try:
        return Path(path).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _literal(text: str) -> str:
    """Backslashes only escape before an interpolation or a quote, and there they must be doubled."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|\Z)", lambda found: 2 * found[1] + (found[2] and "\\'"), text) + "'"


def _clips(path: str) -> list[str]:
    if not _exists(path):
        return sorted(glob.glob(str(Path(path).expanduser()))) or [path]  # noqa: PTH207
    folder = Path(path).expanduser()
    entries = sorted(e for e in folder.iterdir() if not e.name.startswith(".")) if folder.is_dir() else []
    videos = [entry for entry in entries if entry.suffix.lower() in _VIDEO_SUFFIXES]
    if not videos and any(entry.suffix.lower() in IMAGE_SUFFIXES for entry in entries):
        return [path]
    return [str(entry) for entry in videos or filter(Path.is_dir, entries)] or [path]

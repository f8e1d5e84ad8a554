"""Quoting paths, which Hydra's override grammar would otherwise take apart."""

import glob
import re
from collections.abc import Callable
from pathlib import Path

PATH_KEYS = {
    "path",
    "masks",
    "faces",
    "out",
    "folder",
    "stream",
    "trace",
    "sent",
    "model",
    "weights",
    "file",
    "data",
    "clips",
    "validation",
}
"""The last part of every key whose value names a file or a folder."""


def quote(
    override: str, sweep: bool = False, passed_over: Callable[[Path], None] = lambda entry: None
) -> str:
    """Make ``key=value`` mean that very path, if the key takes one. Other text with letters beyond ASCII is quoted too.

    In a ``sweep``, commas separate paths unless the whole names a file, and ``source.path`` takes a pattern
    or a folder of clips; ``passed_over`` is told of that folder's other entries.

    Example:
        >>> print(quote("source.path=my clip [1], a=b.mp4"))
        source.path='my clip [1], a=b.mp4'
    """
    key, equals, value = override.partition("=")
    name = key.lstrip("+").rpartition(".")[2]
    is_text = name in PATH_KEYS or not (value.isascii() or value.startswith("{") or "(" in value)
    if not equals or not is_text or key.startswith("-") or value in ("", "null"):
        return override
    if name in ("weights", "model") and not _exists(value) and re.fullmatch(r"""\[[^][{}'"]+\]""", value):
        files = (file.strip() for file in value[1:-1].split(","))
        return f"{key}=[{','.join(file if file == 'null' else _literal(file) for file in files)}]"
    if not _exists(value) and re.fullmatch(r"""'.*'|".*"|\[.*\]|.*\$\{.*\}.*""", value):
        return override
    paths = value.split(",") if sweep and name != "out" and not _exists(value) else [value]
    if sweep and key == "source.path":
        paths = [clip for path in paths for clip in _clips(path, passed_over)]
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


def _clips(path: str, passed_over: Callable[[Path], None]) -> list[str]:
    if not _exists(path):
        return sorted(glob.glob(str(Path(path).expanduser()))) or [path]  # noqa: PTH207
    if not (folder := Path(path).expanduser()).is_dir():
        return [path]
    from framemend.io.collection import (
        find_clips,
    )  # It imports torch, which other settings need not wait for.

    clips, others = find_clips(folder)
    for entry in others:
        passed_over(entry)
    return [path] if clips == [folder] else list(map(str, clips))

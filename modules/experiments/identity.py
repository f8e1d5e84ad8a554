"""What decides the results of a run: its settings, the files that they name, and the user's own code."""

import ast
import contextlib
import hashlib
import importlib.metadata
import importlib.util
import json
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from framemend.errors import InputError
from framemend.experiments.overrides import PATH_KEYS
from framemend.experiments.settings import Config, SourceSettings
from framemend.io.images import list_images
from framemend.io.masks import MaskFolder, davis_masks
from framemend.report.results import INCIDENTAL

_WORTH_REMEMBERING = 16 * 2**20
"""Fewer bytes than these are hashed again sooner than anyone notices."""
_SETTLED_SECONDS = 2
"""The coarsest clock of a file system (FAT's). A younger file could change again and keep its times."""


def identity(config: Config, release: str | None = None) -> str:
    """``SETTINGS-FILES``: a digest of the config, and one of all the files and the code that it names.

    The second includes the version of the package, or that of an earlier ``release``.
    """
    settings = {key: value for key, value in config.items() if key not in INCIDENTAL}
    source = SourceSettings(**settings["source"] or {})
    stages = {key: value for key, value in settings.items() if key not in ("source", "description")}
    groups = dict.fromkeys(map(tuple, [_clip_files(source), _label_files(source), *_named_files(stages)]))
    files = " ".join([release or importlib.metadata.version("framemend"), *map(_content, groups)])
    return f"{_digest(json.dumps(settings))[:8]}-{_digest(files)[:8]}"


def seed_of_clip(seed: int, source: SourceSettings) -> int:
    """A seed of its own for each clip, which stays the same when the clip is moved or renamed."""
    return int(_digest(f"{seed} {_content(_clip_files(source), named=False)}")[:12], 16)


def first_bytes_identity(config: Config) -> str:
    """As :func:`identity`, but of each file only its size and first 64 KiB. Training checkpoints hold this one."""
    settings = {key: value for key, value in config.items() if key not in INCIDENTAL}
    files = hashlib.sha256()
    for path in (Path(value).expanduser() for key, value in _texts(settings) if key == "path"):
        for file in filter(Path.is_file, sorted(path.iterdir())[:16] if path.is_dir() else [path]):
            with contextlib.suppress(OSError), file.open("rb") as stream:
                files.update(b"%d" % file.stat().st_size + stream.read(2**16))
    return f"{_digest(json.dumps(settings))[:8]}-{files.hexdigest()[:8]}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogateescape")).hexdigest()


def _texts(node: Any, key: object = None) -> Iterator[tuple[object, str]]:
    """Each string of a config, with the key that it stands under."""
    if isinstance(node, str):
        yield key, node
    for own, value in node.items() if isinstance(node, dict) else ():
        yield from _texts(value, own)
    for value in node if isinstance(node, list) else ():
        yield from _texts(value, key)


def _path(text: object) -> Path:
    return Path(os.path.expanduser(str(text))).absolute()  # noqa: PTH111 - Path.expanduser raises on "~draft.mp4"


def _clip_files(source: SourceSettings) -> list[Path]:
    """What cannot be read is left out here, as the run itself will say so."""
    with contextlib.suppress(InputError, OSError, ValueError):
        if source.path is not None:
            return list_images(path) if (path := _path(source.path)).is_dir() else [path]
    return []


def _label_files(source: SourceSettings) -> list[Path]:
    files = [] if source.faces is None else [_path(source.faces)]
    with contextlib.suppress(InputError, OSError, ValueError):
        clip = _path(source.path)
        masks = source.masks or davis_masks(clip, _clip_files(source)[source.start :][:1])
        if masks not in (None, "alpha"):
            files += MaskFolder(_path(masks), clip.resolve().name if clip.is_dir() else clip.stem, None).files
    return files


def _named_files(stages: Config) -> Iterator[list[Path]]:
    for key, text in _texts(stages):
        with contextlib.suppress(OSError, ValueError):
            path = _path(text)
            if ".py:" in text:
                file = _path(text.rpartition(":")[0])
                yield _with_imports([file], [str(file.parent)])
            elif key != "_target_" and path.is_file():
                yield [path]
            elif key in PATH_KEYS and text and path.is_dir():
                below = (file for file in sorted(path.rglob("*")) if file.is_file())
                yield [
                    file
                    for file in below
                    if not re.search(r"/(\.|__pycache__)", f"/{file.relative_to(path)}")
                ]
            elif key in ("_target_", "model"):
                yield _with_imports(_modules(text.replace(":", "."), []), [])


def _modules(name: str, folders: list[str]) -> Iterator[Path]:
    """The files that importing a dotted name would run, found without running them."""
    top, *inner = name.split(".")
    if not top.isidentifier() or top == "framemend" or top in sys.stdlib_module_names:
        return
    spec = PathFinder.find_spec(top, [*folders, str(Path.cwd())])
    with contextlib.suppress(ValueError):
        spec = spec if spec and spec.origin else importlib.util.find_spec(top) or spec
    while spec:
        if spec.origin and spec.has_location:
            yield Path(spec.origin)
        places = list(spec.submodule_search_locations or ())
        spec = PathFinder.find_spec(inner.pop(0), places) if inner and places else None


def _is_installed(file: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(file.parts)


def _with_imports(files: Iterable[Path], folders: list[str]) -> list[Path]:
    """These source files, and all of the user's own that they import."""
    found = list(files)
    for file in found:
        with contextlib.suppress(OSError, SyntaxError, ValueError):
            for node in () if _is_installed(file) else ast.walk(ast.parse(file.read_bytes())):
                imported = _imported(node, file, folders)
                found += [
                    new for new in dict.fromkeys(imported) if new not in found and not _is_installed(new)
                ]
    return found


def _imported(node: ast.AST, file: Path, folders: list[str]) -> Iterator[Path]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        package, level = getattr(node, "module", None), getattr(node, "level", 0)
        places = [str(parent) for parent in file.parents[level - 1 : level]] if level else folders
        for alias in node.names:
            yield from _modules(f"{package}.{alias.name}" if package else alias.name, places)


def _content(files: Sequence[Path], named: bool = True) -> str:
    """A digest of whole files. That of large ones is remembered for as long as their sizes and times stay."""
    states: dict[Path, os.stat_result] = {}
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            states |= {file: file.stat()} if file.is_file() else {}
    # The time of the last change of status also moves when a copy keeps the time of writing.
    signature = [(str(f), s.st_size, s.st_ino, s.st_mtime_ns, s.st_ctime_ns) for f, s in states.items()]
    cache = _path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "framemend" / _digest(repr(signature))
    names = _digest(" ".join(file.name for file in states)) if named else ""
    with contextlib.suppress(OSError, ValueError):
        if len(known := cache.read_text("ascii")) == 2 * hashlib.sha256().digest_size:
            return names + known
    whole = hashlib.sha256()
    for file in states:
        with contextlib.suppress(OSError), file.open("rb") as stream:
            whole.update(hashlib.file_digest(stream, "sha256").digest())
    settled = all(time.time() - max(s.st_mtime, s.st_ctime) > _SETTLED_SECONDS for s in states.values())
    if settled and sum(state.st_size for state in states.values()) >= _WORTH_REMEMBERING:
        with contextlib.suppress(OSError):
            cache.parent.mkdir(parents=True, exist_ok=True)
            cache.write_text(whole.hexdigest(), "ascii")
    return names + whole.hexdigest()

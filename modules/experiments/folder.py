"""The folder of a run: its name, and files that appear whole or not at all."""

import contextlib
import hashlib
import itertools
import json
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from framemend.errors import InputError
from framemend.experiments.overrides import PATH_KEYS
from framemend.report.results import INCIDENTAL, Results

FAILURE = "failed.txt"
"""Stands in the folder of a sweep's job that has not finished, and says why."""

_PARTIAL = ".partial-"


def slug(text: str) -> str:
    """A part of a file name that every system takes."""
    return re.sub(r"[^A-Za-z0-9.=-]+", "_", text).strip("_.")[:80]


def identity(config: dict[str, Any]) -> str:
    """``SETTINGS-FILES``: a digest of the config, and one of the size and first bytes of the files it names."""
    settings = {key: value for key, value in config.items() if key not in INCIDENTAL}
    files = hashlib.sha256()
    for path in _named_files(settings):
        with contextlib.suppress(OSError), path.open("rb") as file:
            files.update(b"%d" % path.stat().st_size + file.read(2**16))
    return f"{hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:8]}-{files.hexdigest()[:8]}"


def _named_files(config: dict[str, Any]) -> Iterator[Path]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _named_files(value)
        elif key in PATH_KEYS and isinstance(value, str):
            with contextlib.suppress(OSError, RuntimeError):
                path = Path(value).expanduser()
                yield from filter(Path.is_file, sorted(path.iterdir())[:16] if path.is_dir() else [path])


def stored(folder: Path, run: str) -> Results | None:
    """The results in ``folder``, if they are those of the run with this identity."""
    with contextlib.suppress(InputError):
        results = Results.load(folder / "results.json")
        return results if results.identity == run else None
    return None


def refuse_other_run(folder: Path, run: str) -> None:
    """Raise :class:`InputError` if writing this run would replace another's results."""
    taken = any((folder / name).exists() for name in ("results.json", "results.csv", "report.html"))
    if taken and not stored(folder, run) and not (folder / FAILURE).exists():
        raise InputError(
            f"{folder} holds the results of a different run. Choose another out, or add overwrite=true."
        )


@contextlib.contextmanager
def staging(folder: Path, check: Callable[[], None] = lambda: None) -> Iterator[Path]:
    """A place to write in, whose files move to ``folder`` if the block ends well, ``results.json`` last.

    ``check`` runs before the block and again before the move.
    """
    try:
        created = list(itertools.takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
        check()
        folder.mkdir(parents=True, exist_ok=True)
        place = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another out.") from error
    try:
        yield place
        check()
        with _uninterrupted():
            for file in sorted(
                filter(Path.is_file, place.rglob("*")), key=lambda f: f.name == "results.json"
            ):
                target = folder / file.relative_to(place)
                target.parent.mkdir(exist_ok=True)
                file.replace(target)
        for left in folder.glob(f"{_PARTIAL}*"):  # Those of killed runs too.
            shutil.rmtree(left, ignore_errors=True)
    except BaseException:
        shutil.rmtree(place, ignore_errors=True)
        with contextlib.suppress(OSError):
            for path in created:
                path.rmdir()
        raise


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, frame: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        signal.raise_signal(signal.SIGINT)

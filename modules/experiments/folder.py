"""The folder of a run: its name, and files that appear whole or not at all."""

import contextlib
import itertools
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from framemend.errors import InputError
from framemend.experiments.space import room_needed
from framemend.report.results import Results

FAILURE = "failed.txt"
"""Stands in the folder of a sweep's job that has not finished, and says why."""

EXPORT = "export"
"""The folder below ``out`` that holds the exported pictures."""

_PARTIAL = ".partial-"
_LONGEST_SLUG = 80
"""In bytes, so that several fit in the 255 of a file name."""


def slug(text: str) -> str:
    """A part of a file name that every system takes."""
    return re.sub(r"[^\w.=-]+", "_", text).strip("_.").encode()[:_LONGEST_SLUG].decode(errors="ignore")


def stored(folder: Path) -> Results | None:
    """The results in ``folder``, if it has any that can be read."""
    with contextlib.suppress(InputError):
        return Results.load(folder / "results.json")
    return None


def refuse_other_run(folder: Path, run: str, own_name: bool = False) -> None:
    """Raise :class:`InputError` if writing the run with this identity would replace another's results.

    A folder that has its ``own_name``, which comes from the settings, is brought up to date with changed files.
    """
    taken = any((folder / name).exists() for name in ("results.json", "results.csv", "report.html"))
    before = results.identity if (results := stored(folder)) else ""
    same_settings = before.partition("-")[0] == run.partition("-")[0]
    if not taken or before == run or (same_settings and own_name) or (folder / FAILURE).exists():
        return
    how = ", made before its clip, weights, code or framemend changed" if same_settings else ""
    raise InputError(
        f"{folder} holds the results of a different run{how}. Choose another out, or add overwrite=true."
    )


@contextlib.contextmanager
def staging(folder: Path, check: Callable[[], None] = lambda: None) -> Iterator[Path]:
    """A place to write in, whose files move to ``folder`` if the block ends well, ``results.json`` last.

    ``check`` runs before the block and again before the move. If only the second one fails, as when another run
    has ended meanwhile, the files are kept in a folder beside ``folder``.
    """
    created = list(itertools.takewhile(lambda path: not os.path.lexists(path), [folder, *folder.parents]))
    with contextlib.ExitStack() as stack:
        stack.callback(_remove_empty, created)
        try:
            check()
            folder.mkdir(parents=True, exist_ok=True)
            with _locked(folder):
                place = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=folder))
                stack.callback(shutil.rmtree, place, ignore_errors=True)
                stack.enter_context(_locked(place))
        except OSError as error:
            raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another out.") from error
        with room_needed(folder):
            yield place
            with _locked(folder), _uninterrupted():
                try:
                    check()
                except InputError as error:
                    beside = (Path(f"{folder.absolute()}-{number}") for number in itertools.count(2))
                    kept = shutil.move(place, next(path for path in beside if not path.exists()))
                    raise InputError(
                        f"A different run has written to {folder} meanwhile. The results of this one are in {kept}."
                    ) from error
                _move(place, folder)
                _remove_abandoned(folder)


def _move(place: Path, folder: Path) -> None:
    if (place / "results.json").exists() and (before := stored(folder)) and before.config.get("export"):
        shutil.rmtree(folder / EXPORT, ignore_errors=True)  # Its frames must not pass for the new run's.
    for file in sorted(filter(Path.is_file, place.rglob("*")), key=lambda file: file.name == "results.json"):
        target = folder / file.relative_to(place)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)


def _remove_empty(folders: list[Path]) -> None:
    with contextlib.suppress(OSError):
        for path in folders:
            path.rmdir()


def _remove_abandoned(folder: Path) -> None:
    """A run holds the lock of its working folder for as long as it lives."""
    for left in folder.glob(f"{_PARTIAL}*"):
        with _locked(left, wait=False) as abandoned:
            if abandoned:
                shutil.rmtree(left, ignore_errors=True)


@contextlib.contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Gives whether the lock was taken. Windows and some network file systems cannot lock a folder."""
    with contextlib.ExitStack() as stack:
        taken = False
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                taken = True
        yield taken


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

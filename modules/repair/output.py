"""Writing a video with its tracks, to a file that appears only when it is complete."""

import contextlib
import heapq
import os
import re
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer

from framemend.errors import InputError
from framemend.io.media import write_media
from framemend.repair.formats import Format
from framemend.repair.sound.track import PRIMING, Track
from framemend.repair.sound.writing import Condition, add_track, examine

VideoWriter = Callable[[OutputContainer, float], Iterator[av.Packet]]
"""Adds the video's stream at once, and gives its packets. The output starts at so many seconds of the video's clock."""


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a file that cannot be written, or that is one of ``inputs`` under any name."""
    for other in inputs:
        if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
            raise InputError(f"{path} would overwrite {other}. Give the output another name.")
    if (path.exists() and not path.is_file()) or not path.absolute().parent.is_dir():
        raise InputError(
            f"Cannot write {path}: it is no file, or its folder does not exist. Choose another place."
        )


@contextlib.contextmanager
def completed(path: Path) -> Iterator[Path]:
    """A temporary name beside ``path``, which replaces it if the block ends with no error."""
    partial = path.with_name(f".framemend-{os.getpid()}{path.suffix}.partial")
    try:
        yield partial
        partial.replace(path)
    except (OSError, av.FFmpegError) as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_file(
    path: Path,
    form: Format,
    video: VideoWriter,
    span: tuple[float, float],
    tracks: Iterable[Track],
    aspect: Fraction | None,
    notes: list[str],
) -> tuple[float, list[str]]:
    """Write a video whose times have that ``span``. Gives the time at which the file starts, and each track's fate."""
    conditions = {track: examine(track) if form.sound_encoder else Condition(span[0]) for track in tracks}
    starts = [own.start for track, own in conditions.items() if own.start is not None and track.is_sound]
    zero, kept = min([span[0], *(start for start in starts if start < span[0] - PRIMING)]), []
    # FFmpeg writes more than 8 bits into y4m only if it is told to go beyond the standard.
    options = {"strict": "unofficial"} if form.steady else {}
    with completed(path) as partial:
        with write_media(partial, form.muxer, options) as container:
            streams = [video(container, zero)]
            for track, condition in conditions.items():
                if condition.start is None:
                    notes.append(f"The {track.title} has nothing that can be decoded, and is left out.")
                elif added := add_track(container, form, track, condition, (zero, span[1])):
                    kept.append(f"{track.title}: {added[0]}")
                    streams.append(added[1])
                else:
                    notes.append(f"The {track.title} is left out, as {path.suffix} cannot hold it.")
            for packet in heapq.merge(*streams, key=lambda packet: (packet.dts or 0) * packet.time_base):
                container.mux(packet)
        if form.steady and aspect:
            _state_aspect(partial, aspect)
    return zero, kept


def _state_aspect(y4m: Path, aspect: Fraction) -> None:
    """PyAV cannot tell the muxer. The header gets the room from a comment that only repeats the pixel format."""
    with y4m.open("r+b") as file:
        old = file.readline()
        new = re.sub(rb" XYSCSS=\S*", b"", old).replace(
            b" A0:0", b" A%d:%d" % aspect.limit_denominator(999).as_integer_ratio()
        )
        if len(new) + 2 <= len(old):
            file.seek(0)
            file.write((new[:-1] + b" ").ljust(len(old) - 1, b"X"))

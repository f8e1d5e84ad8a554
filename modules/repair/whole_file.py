"""Repairing a whole file."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import av
import torch

from framemend.errors import InputError
from framemend.io.limits import PathLike
from framemend.repair.appearance import Appearance
from framemend.repair.formats import FORMATS, Format
from framemend.repair.frame import RepairedFrame
from framemend.repair.mender import Mender
from framemend.repair.output import VideoWriter, check_output, write_file
from framemend.repair.sources.opening import open_source
from framemend.repair.sources.source import Source
from framemend.repair.summary import RepairSummary
from framemend.repair.video_writers import Copying, Encoding
from framemend.rtp.packet import CLOCK
from framemend.types import AnyConcealer, VideoInfo

_ROUNDING = 1e-6
_MOST_REVEALED = 0.5
"""A video is coded again if a copy would show more seconds than this of what was trimmed away."""


def repair(
    capture: PathLike,
    output: PathLike,
    concealer: AnyConcealer | None,
    *,
    ssrc: int | None = None,
    sdp: PathLike | None = None,
    compare: bool = False,
    device: torch.device | str = "cpu",
    progress: Callable[[float], None] = lambda share: None,
    program: int | None = None,
    srtp_key: str | None = None,
) -> RepairSummary:
    """Write the video in a capture or a recording to a file, with one picture for each frame that was sent.

    Args:
        capture: A pcap or pcapng file, or a recording.
        output: The file to write, whose suffix chooses the format. ``.y4m`` is lossless.
        concealer: Fills what was lost. None leaves that to FFmpeg.
        ssrc: The stream to take, where a capture has several.
        sdp: A file with a session description, for parameter sets, formats and keys that the capture lacks.
        compare: Whether to keep the worst frames beside FFmpeg's, for which the video is decoded twice.
        device: Where the concealer runs.
        progress: Is told the share that is done.
        program: The programme to take, where a transport stream has several.
        srtp_key: The master key with its salt, in base64 or hexadecimal.
    """
    target = Path(output).expanduser()
    check_output(target, [Path(path).expanduser() for path in (capture, sdp) if path])
    if (form := FORMATS.get(target.suffix.lower())) is None:
        raise InputError(
            f"{target.name} has no suffix of a known format. Choose one of: {', '.join(FORMATS)}."
        )
    with open_source(capture, ssrc, program, sdp, srtp_key) as source, contextlib.ExitStack() as stack:
        found, appearance = source.survey, source.appearance()
        span = max(source.shown[0], min(found.times) / CLOCK), min(source.shown[1], found.seconds)
        summary = RepairSummary(source.title, source.reception, span[1], found.fps, notes=source.notes)
        summary.other_streams, summary.recovered = source.other_streams, dict(source.recovered)
        summary.undamaged = source.complete and not found.damaged
        summary.copied = _can_copy(source, form, appearance)
        video: VideoWriter
        if summary.copied:
            video = Copying(
                stack.enter_context(source.coded(appearance.size)), found.times, found.fps, appearance
            )
            summary.info = VideoInfo(source.syntax.title, *appearance.size, found.fps)
            summary.frames = sum(_is_shown(source, ticks / CLOCK) for ticks in found.times)
            if revealed := len(_revealed(source, form)):
                summary.frames += revealed
                summary.notes.append(
                    f"The copy also shows {revealed} pictures that the input's edit list hides."
                )
        else:
            pictures = _mended(source, concealer, torch.device(device), compare, summary)
            video = Encoding(form, pictures, found.fps, found.size, appearance, summary.notes)
        summary.notes += (
            f"The video's {name} is left out, as {target.suffix} cannot hold it."
            for name in _lost(form, appearance)
        )
        video = _watched(video, source.metadata, span, progress)
        summary.zero, summary.tracks = write_file(
            target, form, video, span, source.tracks(), appearance.aspect, summary.notes
        )
    if source.reception.restarts:
        summary.notes.append("The sequence numbers start anew partway. No loss is counted there.")
    return summary


def _watched(
    video: VideoWriter, metadata: dict[str, str], span: tuple[float, float], progress: Callable[[float], None]
) -> VideoWriter:
    """The same writer, which also gives the file its metadata, and tells of its progress."""

    def write(container: av.container.OutputContainer, zero: float) -> Iterator[av.Packet]:
        container.metadata.update(metadata)
        return map(tell, video(container, zero))

    def tell(packet: av.Packet) -> av.Packet:
        progress(min(max((packet.dts or 0) * float(packet.time_base) / (span[1] - span[0] or 1), 0), 1))
        return packet

    return write


def _can_copy(source: Source, form: Format, appearance: Appearance) -> bool:
    """Spatial layers are several frames to a picture, which a container would have to hold as one."""
    fits = source.syntax.name in form.copied and (appearance.aspect_inside or form.has_boxes)
    fits &= len(_revealed(source, form)) <= _MOST_REVEALED * source.survey.fps
    return fits and not source.survey.damaged and source.survey.size is None


def _revealed(source: Source, form: Format) -> list[float]:
    """The pictures that the input hides, and a copy would show."""
    return [seconds for seconds in source.hidden if seconds > 0 or not form.has_boxes]


def _lost(form: Format, appearance: Appearance) -> list[str]:
    lost = {
        "orientation": appearance.matrix and not form.rotates,
        "pixel aspect": appearance.aspect and form.muxer == "webm",
    }
    return [name for name, is_lost in lost.items() if is_lost]


def _is_shown(source: Source, seconds: float) -> bool:
    return source.shown[0] - _ROUNDING <= seconds <= source.shown[1] + _ROUNDING


def _mended(
    source: Source,
    concealer: AnyConcealer | None,
    device: torch.device,
    compare: bool,
    summary: RepairSummary,
) -> Iterator[RepairedFrame]:
    found, notes = source.survey, summary.notes
    mender = functools.partial(
        Mender, source.syntax, device=device, fps=found.fps, reordered=found.reordered, plain=found.plain
    )

    def shown(own: Mender) -> Iterator[RepairedFrame]:
        return (picture for picture in own.play(source.pictures()) if _is_shown(source, picture.seconds))

    ours = mender(concealer)
    for picture in summary.watch(shown(ours), shown(mender(None)) if compare and found.damaged else None):
        if summary.frames == 1 and picture.tainted:
            notes.append("The video does not start with a whole key frame, so its first pictures are poor.")
        yield picture
    if 2 * ours.withheld > summary.frames and not found.fragile:
        raise source.undecodable(ours.withheld, summary.frames)
    notes += (note for note in ours.notes if found.damaged or note not in ours.caveats)
    if withheld := min(ours.withheld, summary.frozen + summary.wholly_lost):
        notes.append(f"{withheld} frames that arrived could not be decoded, and count as lost.")

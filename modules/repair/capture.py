"""Repairing a whole capture."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import torch

from framemend.errors import InputError
from framemend.io.capture.sdp import VideoFormat, parse_sdp
from framemend.io.capture.streams import WINDOW, Capture
from framemend.io.limits import PathLike, local_path
from framemend.io.text import read_bytes, text_lines
from framemend.repair.choice import find_video
from framemend.repair.frame import RepairedFrame
from framemend.repair.output import FORMATS, check_output, write_pictures
from framemend.repair.preview import believed_duration, undecodable
from framemend.repair.receiver import RtpReceiver
from framemend.repair.summary import RepairSummary
from framemend.types import AnyConcealer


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
) -> RepairSummary:
    """Write the video in a capture to a file, with one picture for each frame that was sent.

    Args:
        capture: A pcap or pcapng file.
        output: The file to write, whose suffix chooses the format. ``.y4m`` is lossless.
        concealer: Fills what was lost. None leaves that to FFmpeg.
        ssrc: The stream to take, where there are several.
        sdp: A file with a session description, for parameter sets that the capture lacks.
        compare: Whether to keep the worst frames beside FFmpeg's, for which the video is decoded twice.
        device: Where the concealer runs.
        progress: Is told the share that is done.
    """
    target = Path(output).expanduser()
    check_output(target, [Path(path).expanduser() for path in (capture, sdp) if path])
    if target.suffix.lower() not in FORMATS:
        raise InputError(
            f"{target.name} has no suffix of a known format. Choose one of: {', '.join(FORMATS)}."
        )
    described, source = _read_sdp(sdp) if sdp else [], Capture(capture)
    video = find_video(source, ssrc, described)
    receive = functools.partial(
        RtpReceiver,
        video.syntax.name,
        parameter_sets=video.parameter_sets,
        payload_type=video.stream.payload_type,
        window=WINDOW,
        fps=video.fps,
        reordered=video.reordered,
        device=device,
        clock=video.clock,
        duration=believed_duration(video.stream),
    )
    receiver, seconds, fps = receive(concealer), video.seconds, video.fps
    summary = RepairSummary(f"{video.syntax.title}, {video.stream}", receiver.reception, seconds, fps)
    summary.other_streams = len(source.streams) - 1
    peers = receive(None).play(source.packets(video.stream)) if compare else None
    headless = []

    def pictures() -> Iterator[RepairedFrame]:
        for picture in summary.watch(receiver.play(source.packets(video.stream)), peers):
            if summary.frames == 1 and picture.tainted:
                headless.append(
                    "The video does not start with a whole key frame, so its first pictures are poor."
                )
            progress(min(picture.seconds / (seconds or 1), 1))
            yield picture
        if 2 * receiver.withheld > summary.frames and not video.fragile:
            raise undecodable(source, video.syntax, receiver.withheld, summary.frames)

    write_pictures(target, pictures(), fps, video.size, summary.notes)
    summary.notes[:0] = [*source.notes, *headless, *receiver.notes]
    if receiver.withheld:
        summary.notes.append(
            f"{receiver.withheld} frames that arrived could not be decoded, and count as lost."
        )
    if receiver.reception.restarts:
        summary.notes.append("The sequence numbers start anew partway. No loss is counted there.")
    return summary


def _read_sdp(path: PathLike) -> list[VideoFormat]:
    file = local_path(path, "--sdp")
    if formats := list(parse_sdp("\n".join(text_lines(read_bytes(file), file)))):
        return formats
    raise InputError(
        f"{file} describes no video. Give a session description with the lines m=video and a=rtpmap."
    )

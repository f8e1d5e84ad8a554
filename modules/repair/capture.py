"""Repairing a whole capture."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import torch

from framemend.errors import InputError
from framemend.io.capture.files import recorded_seconds
from framemend.io.capture.rtp import CLOCK
from framemend.io.capture.sdp import VideoFormat, parse_sdp
from framemend.io.capture.streams import WINDOW, Capture
from framemend.io.limits import PathLike, local_path
from framemend.io.text import read_bytes, text_lines
from framemend.repair.choice import Video, find_video
from framemend.repair.findings import Findings
from framemend.repair.output import FORMATS, check_output, write_pictures
from framemend.repair.picture import Picture
from framemend.repair.receiver import RtpReceiver
from framemend.types import Concealer

_MICROSECONDS = 10**6
_SLOW_FPS, _CLOCK_TOLERANCE = 6, 0.1
"""60 frames/s that are stamped in microseconds read as under 6. The host's clock must then agree this closely."""


def repair(
    capture: PathLike,
    output: PathLike,
    concealer: Concealer | None,
    *,
    ssrc: int | None = None,
    sdp: PathLike | None = None,
    compare: bool = False,
    device: torch.device | str = "cpu",
    progress: Callable[[float], None] = lambda share: None,
) -> Findings:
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
    )
    receiver, scale = receive(concealer), _time_scale(source, video)
    seconds, fps = video.seconds * scale, video.fps / scale
    findings = Findings(f"{video.syntax.title}, {video.stream}", receiver.reception, seconds, fps)
    peers = receive(None).play(source.packets(video.stream)) if compare else None
    headless = []

    def pictures() -> Iterator[Picture]:
        played = receiver.play(source.packets(video.stream))
        for picture in findings.watch(
            (dataclasses.replace(p, seconds=p.seconds * scale) for p in played), peers
        ):
            if findings.frames == 1 and picture.tainted:
                headless.append(
                    "The video does not start with a whole key frame, so its first pictures are poor."
                )
            progress(min(picture.seconds / (seconds or 1), 1))
            yield picture

    write_pictures(target, pictures(), fps, findings.notes)
    findings.notes[:0] = [*source.notes, *headless, *receiver.notes]
    if receiver.withheld:
        findings.notes.append(
            f"{receiver.withheld} frames that arrived could not be decoded, and count as lost."
        )
    if receiver.reception.restarts:
        findings.notes.append("The sequence numbers start anew partway. No loss is counted there.")
    return findings


def _time_scale(source: Capture, video: Video) -> float:
    """True seconds for each second of the timestamps. Some cameras count microseconds in place of RTP's 90 kHz."""
    scale = CLOCK / _MICROSECONDS
    if video.fps >= _SLOW_FPS or not video.seconds:
        return 1
    if abs(recorded_seconds(source.path) / (video.seconds * scale) - 1) > _CLOCK_TOLERANCE:
        return 1
    source.notes.append(
        "By the capture's own times, the timestamps count microseconds, not 90 kHz. They are read so."
    )
    return scale


def _read_sdp(path: PathLike) -> list[VideoFormat]:
    file = local_path(path, "--sdp")
    if formats := list(parse_sdp("\n".join(text_lines(read_bytes(file), file)))):
        return formats
    raise InputError(
        f"{file} describes no video. Give a session description with the lines m=video and a=rtpmap."
    )

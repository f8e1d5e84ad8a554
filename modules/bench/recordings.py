"""``framemend-repair`` on transport streams that lost datagrams, beside FFmpeg: quality, speed and memory."""

import contextlib
import functools
import random
import tempfile
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from statistics import fmean

import av
import torch
from torch import Tensor

from framemend.bench.ffmpeg import pictures
from framemend.bench.figure import SIX_CLIPS, Bench, Figure
from framemend.bench.process import cost_of
from framemend.bench.repair import BEST_DB
from framemend.codec.ffmpeg.decoder import planes_of
from framemend.codec.ffmpeg.encoder import listed
from framemend.codec.h264.codec import REPEATABLE
from framemend.experiments.config import stage
from framemend.io import Clip, open_clip
from framemend.io.mpeg.packets import PACKET_BYTES
from framemend.metrics import psnr
from framemend.repair import repair
from framemend.repair.formats import FORMATS

_DATAGRAM, _LOSS_RATE, _TRIALS, _FPS = 7 * PACKET_BYTES, 0.01, 8, 30
_DEFAULT = "multi_hypothesis"
"""The command's concealer."""
_LONGER = 10


def _transport_stream(path: Path, clip: Clip) -> list[bytes]:
    """The datagrams of a clip that x264 codes with its defaults, after a file of them is written."""
    with av.open(path, "w", "mpegts") as container:
        stream = container.add_stream(
            "libx264",
            _FPS,
            {"x264-params": listed(REPEATABLE)},
            width=clip.info.width,
            height=clip.info.height,
        )
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.time_base, stream.thread_type = Fraction(1, _FPS), "FRAME"
        for picture in (*pictures(item.frame for item in clip), None):
            container.mux(stream.encode(picture))
    data = path.read_bytes()
    return [data[at : at + _DATAGRAM] for at in range(0, len(data), _DATAGRAM)]


def _write_lossy(path: Path, datagrams: list[bytes], seed: int) -> Path:
    """The first and the last two arrive, so that the stream can be opened and its last frame is known of."""
    chance, last = random.Random(seed), len(datagrams) - 2
    path.write_bytes(
        b"".join(own for n, own in enumerate(datagrams) if chance.random() >= _LOSS_RATE or not 0 < n < last)
    )
    return path


def _played(path: Path, threads: str = "NONE") -> Iterator[av.VideoFrame]:
    """The pictures as the command ``ffmpeg`` decodes them."""
    with av.open(path) as container:
        stream = container.streams.video[0]
        stream.thread_type = threads
        for packet in container.demux(stream):
            with contextlib.suppress(av.FFmpegError):
                yield from stream.decode(packet)


def _on_screen(frames: Iterable[av.VideoFrame], count: int) -> Tensor:
    """The luma at the time of each of so many frames. A picture stays until the next is due."""
    shown, start = {}, None
    for frame in frames:
        start = frame.time if start is None else start
        shown[round((frame.time - start) * _FPS)] = torch.from_numpy(planes_of(frame)[0].copy())
    return torch.stack([shown[max(n for n in shown if n <= number)] for number in range(count)])


def quality(bench: Bench) -> Iterator[Figure]:
    """Luma PSNR against the decoding with no loss, over the frames that FFmpeg shows wrongly."""
    concealers = {name: stage("concealer", name).to(bench.device) for name in (_DEFAULT, "copy")}
    means: dict[str, list[float]] = {name: [] for name in ("ffmpeg", *concealers)}
    frames = missing = 0
    with tempfile.TemporaryDirectory() as folder:
        whole, lossy, mended = (Path(folder) / name for name in ("whole.ts", "lossy.ts", "mended.y4m"))
        for clip in map(bench.clip, SIX_CLIPS if bench.data else SIX_CLIPS[:1]):
            datagrams, count = _transport_stream(whole, clip), len(played := list(_played(whole)))
            truth, scores = _on_screen(played, count), {name: list[Tensor]() for name in means}
            for seed in range(_TRIALS):
                shown = {"ffmpeg": _on_screen(_played(_write_lossy(lossy, datagrams, seed)), count)}
                if not (wrong := (shown["ffmpeg"] != truth).flatten(1).any(1)).any():
                    continue
                for name, concealer in concealers.items():
                    written = repair(lossy, mended, concealer, device=bench.device).frames
                    shown[name] = _on_screen(_played(mended), count)
                frames, missing = frames + count, missing + abs(count - written)
                for name, luma in shown.items():
                    scores[name].append(psnr(luma[wrong], truth[wrong]).clamp(max=BEST_DB))
            if scores["ffmpeg"]:
                for name, own in scores.items():
                    means[name].append(float(torch.cat(own).mean()))
                yield Figure(
                    f"{clip.info.name}: {_DEFAULT}", means[_DEFAULT][-1], "dB", "ffmpeg", means["ffmpeg"][-1]
                )
    for name in concealers if frames else ():
        yield Figure(f"mean of the clips: {name}", fmean(means[name]), "dB", "ffmpeg", fmean(means["ffmpeg"]))
    yield Figure("frames too many or too few", 100 * missing / max(frames, 1), "%")


def _transcode(source: Path, target: Path, options: dict[str, str]) -> None:
    """What the command ``ffmpeg`` does, with its threads."""
    with av.open(target, "w") as container:
        stream = None
        for frame in _played(source, "AUTO"):
            if stream is None:
                stream = container.add_stream(
                    "libx264", _FPS, options, width=frame.width, height=frame.height
                )
                stream.thread_type = "AUTO"
            frame.pict_type = av.video.frame.PictureType.NONE
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None) if stream else [])


def speed(bench: Bench) -> Iterator[Figure]:
    """From 1080p to an mp4 file; and the whole command's memory for a longer recording."""
    clip = open_clip(
        bench.data and bench.data / "video" / "foreman_cif.mp4", frames=bench.frames, size="1920x1080"
    )
    concealer = stage("concealer", _DEFAULT).to(bench.device)
    with tempfile.TemporaryDirectory() as folder:
        whole, lossy, output = (Path(folder) / name for name in ("whole.ts", "lossy.ts", "mended.mp4"))
        datagrams = _transport_stream(whole, clip)
        _write_lossy(lossy, datagrams, 0)
        peers = {
            "FFmpeg with its defaults": {},
            "FFmpeg with our encoder's settings": dict(FORMATS[".mp4"].options),
        }
        ours, *theirs = bench.seconds(
            functools.partial(repair, lossy, output, concealer, device=bench.device),
            *(functools.partial(_transcode, lossy, output, options) for options in peers.values()),
        )
        for peer, seconds in zip(peers, theirs, strict=True):
            yield Figure("1080p to mp4", bench.frames / ours, "frames/s", peer, bench.frames / seconds)
        memory = []
        for times in 1, _LONGER:
            _write_lossy(lossy, datagrams * times, 0)
            memory.append(cost_of("repair", str(lossy), str(output), f"--device={bench.device}")[1])
        yield Figure(f"memory for {_LONGER} times the recording", memory[1], "GB", "for one", memory[0])

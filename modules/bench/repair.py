"""``framemend-repair`` on captures of ordinary real-time streams: its quality, speed and memory."""

import functools
import itertools
import random
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean

import dpkt
import torch

from framemend.bench.figure import SIX_CLIPS, Bench, Figure
from framemend.bench.process import cost_of
from framemend.codec import H264Codec, HEVCCodec, VP8Codec, VP9Codec
from framemend.codec.ffmpeg.codec import FFmpegCodec
from framemend.experiments.config import stage
from framemend.io import Clip, open_clip
from framemend.metrics import psnr
from framemend.repair import RepairedFrame, RtpReceiver, repair
from framemend.rtp.packet import CLOCK, RtpPacket, write_rtp
from framemend.types import AnyConcealer

_LOSS_RATE, _TRIALS, _MTU, _PAYLOAD_TYPE = 0.02, 4, 1200, 96
_DEFAULT = "multi_hypothesis"
"""The command's concealer."""
_VGA_KBPS, _LONGER = 1000, 10
BEST_DB = 50
"""A frame counts with no more than this, so that one which is mended exactly cannot carry the mean."""

Payloads = list[tuple[bytes, ...]]
"""Those of each frame."""


def _codecs(kbps: float | None = None) -> list[FFmpegCodec]:
    """One slice in a picture, as calls and cameras send it."""
    return [
        H264Codec(
            kbps=kbps,
            slice_rows=None,
            constrained_intra=False,
            preset="veryfast",
            tune="zerolatency",
            mtu=_MTU,
        ),
        HEVCCodec(kbps=kbps, slices=1, constrained_intra=False, mtu=_MTU),
        VP8Codec(kbps=kbps, mtu=_MTU),
        VP9Codec(kbps=kbps, mtu=_MTU),
    ]


def _payloads(codec: FFmpegCodec, clip: Clip) -> Payloads:
    return [sent.payload[0].payloads for sent in codec.send(((item.frame, None) for item in clip), clip.info)]


def _packets(frames: Payloads, loss_rate: float, seed: int = 0) -> Iterator[bytes]:
    """The first frame and the last packet always arrive, so that the receiver can know of every frame."""
    chance, numbers = random.Random(seed), itertools.count()
    for frame, payloads in enumerate(frames):
        for place, payload in enumerate(payloads, 1):
            last = place == len(payloads)
            packet = RtpPacket(_PAYLOAD_TYPE, last, next(numbers), frame * CLOCK // 30, 1, payload)
            if chance.random() >= loss_rate or not frame or (last and frame == len(frames) - 1):
                yield write_rtp(packet)


def _write_capture(path: Path, packets: Iterable[bytes]) -> Path:
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=1 << 16)
        for packet in packets:
            udp = dpkt.udp.UDP(sport=5004, dport=5004, ulen=8 + len(packet), data=packet)
            writer.writepkt(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=dpkt.ip.IP_PROTO_UDP, data=udp)), 0)
    return path


def _play(
    codec: str,
    frames: Payloads,
    device: torch.device,
    concealer: AnyConcealer | None,
    rate: float,
    seed: int = 0,
) -> list[RepairedFrame]:
    return list(RtpReceiver(codec, concealer, fps=30, device=device).play(_packets(frames, rate, seed)))


def quality(bench: Bench) -> Iterator[Figure]:
    """Luma PSNR against the decoding with no loss, over the frames that are damaged or inherit errors."""
    ours, copy = (stage("concealer", name).to(bench.device) for name in (_DEFAULT, "copy"))
    for codec in _codecs():
        scores: dict[AnyConcealer | None, list[float]] = {ours: [], copy: [], None: []}
        for clip in map(bench.clip, SIX_CLIPS if bench.data else SIX_CLIPS[:1]):
            play = functools.partial(_play, codec.syntax.name, _payloads(codec, clip), bench.device)
            truth = play(None, 0)
            for concealer, own in scores.items():
                trials = (play(concealer, _LOSS_RATE, seed) for seed in range(_TRIALS))
                pairs = (pair for shown in trials for pair in zip(shown, truth, strict=True))
                damaged = [psnr(shown.frame.y, true.frame.y) for shown, true in pairs if shown.tainted]
                own += [float(torch.cat(damaged).clamp(max=BEST_DB).mean())] if damaged else []
        for name, concealer in {_DEFAULT: ours, "copy": copy}.items() if scores[None] else ():
            label = f"{codec.syntax.title}, {_LOSS_RATE:.0%} of the packets lost: {name}"
            yield Figure(label, fmean(scores[concealer]), "dB", "ffmpeg", fmean(scores[None]))


def speed(bench: Bench) -> Iterator[Figure]:
    """From a capture of VGA video to an mp4 file; and the whole command's memory for a longer capture."""
    clip = open_clip(bench.data and bench.data / "video" / "foreman_cif.mp4", frames=bench.frames, size="vga")
    concealers = None, stage("concealer", _DEFAULT).to(bench.device)
    streams = {codec.syntax.title: _payloads(codec, clip) * 2 for codec in _codecs(_VGA_KBPS)}
    with tempfile.TemporaryDirectory() as name:
        capture, output = Path(name) / "capture.pcap", Path(name) / "mended.mp4"
        for title, frames in streams.items():
            _write_capture(capture, _packets(frames, _LOSS_RATE))
            runs = (functools.partial(repair, capture, output, c, device=bench.device) for c in concealers)
            theirs, ours = (len(frames) / seconds for seconds in bench.seconds(*runs))
            yield Figure(f"{title} in VGA to mp4: {_DEFAULT}", ours, "frames/s", "FFmpeg's own", theirs)
        memory = []
        for times in 1, _LONGER:
            _write_capture(capture, _packets(streams["H.264"] * times, _LOSS_RATE))
            memory.append(cost_of("repair", str(capture), str(output), f"--device={bench.device}")[1])
        yield Figure(f"memory for {_LONGER} times the capture", memory[1], "GB", "for one", memory[0])

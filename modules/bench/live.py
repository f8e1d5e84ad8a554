"""What a live call costs, and how its congestion control follows the capacity."""

from collections.abc import Iterator

import numpy as np

from framemend.bench.figure import Bench, Figure
from framemend.bench.process import cost
from framemend.codec import VP8Codec
from framemend.io import open_clip
from framemend.link import Link
from framemend.protect import Gcc

_STEPS, _SECONDS, _LEAST_KBPS, _MOST_KBPS = ((0, 1000), (40, 2500), (60, 600), (80, 1000)), 100, 150, 1500
"""The test of RFC 8867, section 5.1, and the range of the source's rate from its section 4.3."""


def calls(bench: Bench, seconds: int = 30) -> Iterator[Figure]:
    """The whole command for each variant with 8 trials, and for a call that is ten times as long."""
    (source,) = bench.sources("foreman_cif").values()
    cost(bench, "experiment=call", "source.seconds=1", "trials=2")  # Compiles the kernels.
    costs = {
        variant: cost(bench, "experiment=call", *source, f"source.seconds={seconds}", f"only={variant}")
        for variant in ("webrtc", "webrtc_fec", "nack", "low_delay")
    }
    longer = cost(bench, "experiment=call", *source, f"source.seconds={10 * seconds}", "only=webrtc")
    for label, own in {**costs, f"webrtc, {10 * seconds} s": longer}.items():
        for value, unit, base in zip(own, ("s", "GB"), costs["webrtc"], strict=True):
            yield Figure(label, value, unit, f"webrtc, {seconds} s", base)


def variable_capacity(bench: Bench) -> Iterator[Figure]:
    """For each step of the capacity: the rate beside the most that is possible, and the time in the queue."""
    clip = open_clip(bench.data and bench.data / "video" / "foreman_cif.mp4", fps=30, seconds=_SECONDS)
    sender = Gcc(_MOST_KBPS, _LEAST_KBPS, _LEAST_KBPS)
    link = Link(VP8Codec(gop=0, mtu=1200), protections=[sender], capacity_kbps=_STEPS, header_bytes=40)
    sent = link.transmit(clip)
    assert sent.sent_bits is not None
    times_ms = np.arange(len(sent.received_ms)) * 1000 / clip.info.fps
    waits_ms = (
        np.array([float(own.max()) for own in sent.received_ms]) - times_ms - link.network.round_trip_ms / 2
    )
    for (start, kbps), end in zip(_STEPS, [*(second for second, _ in _STEPS[1:]), _SECONDS], strict=True):
        within, label = (times_ms >= 1000 * start) & (times_ms < 1000 * end), f"{start} to {end} s"
        rate = sent.sent_bits[0].numpy()[within].sum() / (end - start) / 1000
        yield Figure(
            f"{label}: rate", rate, "kbit/s", "the capacity or the source's limit", min(kbps, _MOST_KBPS)
        )
        yield Figure(
            f"{label}: a frame's median time beyond the way", float(np.median(waits_ms[within])), "ms"
        )
    yield Figure("packets lost", 100 * float(sent.loss_rate), "%")

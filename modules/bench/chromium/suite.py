"""The ``webrtc`` variants of ``experiment=call`` beside real calls under the same conditions."""

import dataclasses
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from framemend.bench.chromium.browser import WARM_UP_SECONDS, program, real_call
from framemend.bench.chromium.relay import Condition
from framemend.bench.figure import Bench, Figure
from framemend.io import open_clip

_FRAMES, _FPS = 150, 30
_DELAYS = {"delay_p50_ms": "median delay", "delay_p98_ms": "98th percentile"}


def measure(bench: Bench, conditions: Sequence[Mapping[str, Any]], seconds: int = 60) -> Iterator[Figure]:
    """Each condition has the keys of :class:`Condition`. The real side is the mean of ``repeats`` calls."""
    program()
    clean = _both(bench, Condition(), seconds)
    for name, words in _DELAYS.items():
        yield _figure(f"no loss, 100 ms: {words}", "ms", *(own[name] for own in clean))
    yield _figure("no loss, 100 ms: PSNR", "dB", *(own["psnr_y"] for own in clean))
    for settings in conditions:
        condition = Condition(**{**settings, "steps": tuple(map(tuple, settings.get("steps", ())))})
        sides, label = _both(bench, condition, seconds), _label(condition)
        if condition.steps:
            yield _figure(f"{label}: rate", "kbit/s", *(own["kbps"] for own in sides))
        # With no loss, a longer way adds only its own time.
        way_ms = (condition.round_trip_ms - Condition().round_trip_ms) / 2
        for name, words in _DELAYS.items():
            above = (own[name] - base[name] - way_ms for own, base in zip(sides, clean, strict=True))
            yield _figure(f"{label}: {words} above no loss", "ms", *above)
        yield _figure(f"{label}: stalls", "%", *(100 * own["stall_share"] for own in sides))
        given_up = (base["psnr_y"] - own["psnr_y"] for own, base in zip(sides, clean, strict=True))
        if not condition.steps:
            yield _figure(f"{label}: PSNR given up", "dB", *given_up)


def _figure(name: str, unit: str, *values: float) -> Figure:
    return Figure(name, values[0], unit, "Chromium", values[1])


def _label(condition: Condition) -> str:
    steps = "/".join(str(kbps) for _, kbps in condition.steps)
    network = [f"gcc on {steps}"] * bool(steps) + [
        f"{condition.loss_rate:.0%} loss",
        f"{condition.round_trip_ms:g} ms",
    ]
    return ", ".join(network + ["FEC"] * condition.fec)


def _both(bench: Bench, condition: Condition, seconds: int) -> list[dict[str, float]]:
    """The simulated metrics and the real ones."""
    print(
        f"{_label(condition)}: {bench.repeats} real calls of {WARM_UP_SECONDS + seconds} s", file=sys.stderr
    )
    clip = open_clip(bench.data and bench.data / "video" / "foreman_cif.mp4", frames=_FRAMES, fps=_FPS)
    calls = [real_call(clip, condition, seconds, seed) for seed in range(bench.repeats)]
    variant, (source,) = "webrtc_fec" if condition.fec else "webrtc", bench.sources("foreman_cif").values()
    settings = {"frames": _FRAMES, "fps": _FPS, "seconds": WARM_UP_SECONDS + seconds}
    overrides = [*source, *(f"source.{key}={value}" for key, value in settings.items()), f"only={variant}"]
    overrides += [f"loss_rate={condition.loss_rate}", f"network.round_trip_ms={condition.round_trip_ms}"]
    overrides += [f"warm_up_seconds={WARM_UP_SECONDS}"]
    if condition.steps:
        overrides += [
            "congestion=gcc",
            f"network.capacity_kbps={json.dumps(condition.steps)}",
            f"network.queue_ms={condition.queue_ms}",
        ]
    results = bench.run("call", _label(condition), *overrides, f"rate.kbps={condition.kbps}")
    if bench.out is not None:
        kept = {"condition": dataclasses.asdict(condition), "calls": calls}
        Path(f"{results.config['out']}-chromium.json").write_text(json.dumps(kept, indent=1))
    return [
        {name: results.value(name, variant) for name in calls[0]},
        {name: fmean(call[name] for call in calls) for name in calls[0]},
    ]

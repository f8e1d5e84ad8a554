"""Trying a model on a known hole, as most wrong conventions raise no error."""

import contextlib
import copy
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import torch

from framemend.conceal import BilinearConcealer
from framemend.errors import InputError
from framemend.io import open_clip
from framemend.learned.adapters.model import ModelAdapter
from framemend.learned.adapters.presets import Convention
from framemend.ops.blocks import enlarge
from framemend.ops.erasure import erase
from framemend.types import MACROBLOCK, DamagedFrame, Frame

_SIZES = "176x144", "352x288"
"""The second is for a program that was exported for the size of the built-in clip."""

_FAR_WORSE, _BETTER = 5.0, 3.0
"""In dB. A model that invents texture scores a few dB below a blur, and is not at fault for that."""

Fill = Callable[[ModelAdapter, DamagedFrame], Frame]


def check_on_known_hole(adapter: ModelAdapter, fill: Fill) -> Iterator[str]:
    """One warning if ``fill`` with this adapter is far worse than ``bilinear``, with the settings that do better."""
    device = next(itertools.chain(adapter.parameters(), adapter.buffers()), torch.empty(0)).device
    for size in _SIZES:
        *past, truth = (item.frame.to(device) for item in open_clip(frames=2, size=size))
        lost = torch.zeros(1, *truth.grid, dtype=torch.bool, device=device)
        lost[:, 2:-1:3, 2:-1:3] = True
        damaged = erase(truth, lost, past)
        if (own := _score(adapter, adapter.rules, fill, damaged, truth)) is not None:
            break
    else:
        return  # The run itself will say why the model cannot be called.
    plain = _hole_psnr(BilinearConcealer()(damaged), damaged, truth)
    if own > plain - _FAR_WORSE:
        return
    tried = ((_score(adapter, rules, fill, damaged, truth), rules) for rules in _alternatives(adapter))
    best, rules = max(
        ((score, rules) for score, rules in tried if score), key=lambda t: t[0], default=(own, adapter.rules)
    )
    finding = f"{adapter.name} fills known holes at {own:.1f} dB, where bilinear gives {plain:.1f}."
    # A model that does nothing fills the holes with grey under a range that has its zero there.
    grey = _hole_psnr(Frame.grey(*truth.y.shape, device=device), damaged, truth)  # type: ignore[misc]
    if best < max(own + _BETTER, grey + 1):
        yield f"{finding} No other colour order, range or mask polarity does much better, so check its weights."
        return
    changed = {name: value for name, value in vars(rules).items() if value != getattr(adapter.rules, name)}
    spelt = (
        f"{name}={list(value) if isinstance(value, tuple) else value}".replace(" ", "")
        for name, value in changed.items()
    )
    yield f"{finding} It gives {best:.1f} dB with {' '.join(spelt)}."


def _alternatives(adapter: ModelAdapter) -> Iterator[Convention]:
    """The fewest changes come first, and so win a tie."""
    rules, stacks = adapter.rules, ["stacked", "mask_first"]
    others: dict[str, list[Any]] = {
        "colour": [c for c in ("rgb", "bgr") if rules.colour in ("rgb", "bgr") and c != rules.colour],
        "value_range": [pair for pair in ((0, 1), (-1, 1), (0, 255)) if pair != tuple(rules.value_range)],
        "mask": [mask for mask in ("missing", "received") if mask != rules.mask],
        "call": [call for call in stacks if adapter.call in stacks and call != adapter.call],
    }
    for count in range(1, len(others) + 1):
        for names in itertools.combinations(others, count):
            for values in itertools.product(*(others[name] for name in names)):
                yield dataclasses.replace(rules, **dict(zip(names, values, strict=True)))


def _score(
    adapter: ModelAdapter, rules: Convention, fill: Fill, damaged: DamagedFrame, truth: Frame
) -> float | None:
    trial, device = copy.copy(adapter), damaged.lost.device
    trial.rules = rules
    with (
        contextlib.suppress(InputError),
        torch.no_grad(),
        torch.random.fork_rng([device] * (device.type == "cuda")),
    ):
        return round(_hole_psnr(fill(trial, damaged), damaged, truth), 1)
    return None


def _hole_psnr(frame: Frame, damaged: DamagedFrame, truth: Frame) -> float:
    """Over all three planes, so that swapped colours show."""
    sides = MACROBLOCK, MACROBLOCK // 2, MACROBLOCK // 2
    planes = zip(frame.planes, truth.planes, sides, strict=True)
    errors = torch.cat([(ours.float() - true)[enlarge(damaged.lost, side)] for ours, true, side in planes])
    return float(10 * torch.log10(255**2 / errors.square().mean().clamp(min=1e-3)))

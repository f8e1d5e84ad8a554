"""What our network learns from: which holes of a scene become examples, and how much each counts."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from framemend.conceal.multi_hypothesis import MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.conceal.multi_hypothesis.history import TrackedFrame, tracked
from framemend.conceal.multi_hypothesis.holes import MARGIN, Holes
from framemend.conceal.multi_hypothesis.repair import SecondLook
from framemend.conceal.multi_hypothesis.vectors import Candidates
from framemend.learned.network.refiner import for_training
from framemend.learned.training.dataset import Pairs
from framemend.learned.training.differentiable import error_reach, onward_phases
from framemend.ops.patches import cut_patches
from framemend.types import MACROBLOCK, DamagedFrame

_HOLE = slice(MARGIN, MARGIN + MACROBLOCK)


_FRAMES_ON = 3
"""The loss follows a window's error through so many predictions."""

_AIM = 0.8
"""The network aims so far from the classical estimate towards the truth. Where losses pile up, its own bias adds
up in amplitude but chance errors only in energy. Aiming short costs 4% of the gain on a single hole."""

_FIRST_LOOK_REACH = 1.5
"""A first estimate that will be replaced is shown once, and informs the second."""

_KEPT, _MOST = 0.45, 85
"""About this share of the holes become examples, and of one trial at most about so many."""

_LEAST_CHANCE = 0.02

_NOISE, _SCENE_NOISE = 2.0, 10.0
"""Squared errors, of a hole and of a scene, below which differences hardly move the PSNR."""

_EMPHASIS, _TYPICAL = -0.2, 100.0
"""A hole counts ``(error / typical) ** emphasis``. The largest errors come from content that no past frame
shows, and the smallest last longest."""

_FLATTENING = 0.8
"""Examples are drawn in proportion to this power of their expected loss."""


class _Concealment(NamedTuple):
    """One time that the loop conceals: the frame and its holes, and a row for each hole."""

    damaged: TrackedFrame
    holes: Holes
    errors: Tensor
    reach: Tensor
    facts: dict[str, Tensor]


class _Step(NamedTuple):
    """A frame; each concealment of it, with the holes and their reach; and the phases of the frames after it."""

    frame: DamagedFrame
    looks: list[tuple[TrackedFrame, Tensor, Tensor]]
    phases: Tensor


def scene_examples(
    concealer: MultiHypothesisConcealer,
    describe: Callable[[TrackedFrame, Holes, Candidates], tuple[Tensor, dict[str, Tensor]]],
    pairs: Pairs,
) -> dict[str, Tensor]:
    """The examples of a scene. ``describe`` gives the classical windows of holes, and what the network reads.

    The target is the loss-free decoding. Aimed at the source, the network learns to filter coding noise,
    and in a still scene filters the same pixels again at every loss.
    """
    parts = list(_concealments(concealer, pairs))
    if not parts:
        return {}
    errors, reach = torch.cat([part.errors for part in parts]), torch.cat([part.reach for part in parts])
    kept, weights = draw_holes(errors, reach, pairs)
    chosen = torch.zeros_like(errors, dtype=torch.bool).index_fill_(0, kept, True)
    found = []
    for (damaged, holes, *_, facts), own in zip(
        parts, chosen.split([len(p.holes) for p in parts]), strict=True
    ):
        if own.any():
            classical, evidence = describe(damaged, holes[own], concealer.proposer(damaged, holes)[own])
            found.append(for_training(evidence) | {name: fact[own] for name, fact in facts.items()})
            found[-1]["target"] = torch.lerp(classical[:, :PATCH] / 16, found[-1]["target"].float(), _AIM)
    return {name: torch.cat([part[name] for part in found]) for name in found[0]} | weights if found else {}


def _concealments(concealer: MultiHypothesisConcealer, pairs: Pairs) -> Iterator[_Concealment]:
    reordered = any(step.past_distances for step in pairs.steps)
    for time, (step, looks, phases) in enumerate(_sides(concealer, pairs) if reordered else _looks(pairs)):
        for damaged, chosen, seen in looks:
            if (holes := concealer.windows.find(step.frame, step.lost, chosen)) is not None:
                pictures = holes.picture + time * len(step.lost)
                target, before = (
                    cut_patches(frames.y, pictures, holes.corner, PATCH)[:, 0]
                    for frames in (pairs.lossless, pairs.concealed)
                )
                errors = (before.float() - target)[:, _HOLE, _HOLE].square().mean((1, 2))
                facts = {"target": target, "known": holes.boundary[:, :PATCH] > 0, "phases": phases[chosen]}
                yield _Concealment(damaged, holes, errors, seen[chosen], facts)


def _looks(pairs: Pairs) -> Iterator[_Step]:
    """A frame is concealed once, and again when the next has arrived."""
    steps, reach = [tracked(step) for step in pairs.steps], error_reach(pairs.steps)
    for time, step in enumerate(steps):
        looks = [(step, step.lost, reach[time])]
        for later in (pairs.arrivals or pairs.steps)[time + 1 : time + 2]:
            if look := SecondLook.of(step, step.lost & ~later.lost, later):
                looks = [
                    (step, step.lost, reach[time].masked_fill(look.chosen, _FIRST_LOOK_REACH)),
                    (look.damaged, look.chosen, reach[time]),
                ]
        yield _Step(step, looks, onward_phases(pairs.steps[time:], _FRAMES_ON))


def _sides(concealer: MultiHypothesisConcealer, pairs: Pairs) -> Iterator[_Step]:
    """With B frames, an anchor passes its error on to the next anchor, and a B frame only to those beside it."""
    anchors = [step for step in pairs.steps if not step.future]
    reaches, done = error_reach(anchors) if anchors else [], 0
    for step in pairs.steps:
        if step.future:
            span = sum((*step.past_distances[:1], step.future_distances[0]))
            reach, onward = torch.full(step.lost.shape, span / 2), [step]
        else:
            # It stands for the B frames before it too, but the next key frame comes after fewer anchors.
            reach, onward, done = reaches[done] * step.past_distances[0] ** 0.5, anchors[done:], done + 1
        sides = concealer.sides(step) if step.lost.any() else []
        total = sum(side.weight for side in sides)
        looks = [(side, step.lost, reach * weight / total) for side, weight in sides]
        yield _Step(step, looks, onward_phases(onward, _FRAMES_ON))


def draw_holes(errors: Tensor, reach: Tensor, pairs: Pairs) -> tuple[Tensor, dict[str, Tensor]]:
    """Draw holes, those that cost most more often, with weights that make up for it.

    PSNR counts relative errors, so a hole's weight falls with its scene's error.

    Args:
        errors: The mean squared error of each hole as it was concealed.
        reach: In how many frames each hole's error is seen.
        pairs: The scene.

    Returns:
        The indices of the holes, and their ``weight`` and ``importance``.
    """
    need = (errors + _NOISE).sqrt() * reach
    most = _MOST * (len(pairs.steps[0].lost) if pairs.steps else 2)
    chance = (need * min(_KEPT, most / len(need)) / need.mean()).clamp(_LEAST_CHANCE, 1)
    scene_error = (pairs.concealed.y.float() - pairs.clean.y).square().mean()
    weight = reach * ((errors + _NOISE) / _TYPICAL) ** _EMPHASIS / (scene_error + _SCENE_NOISE) / chance
    kept = (torch.rand_like(chance) < chance).nonzero()[:, 0]
    return kept, {"weight": weight[kept], "importance": (weight * (errors + 2 * _NOISE))[kept] ** _FLATTENING}

"""Fitting the robust tracker's templates to labelled pictures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.ops.sad import SadMatcher
from framemend.roi.detector import CELL, COARSE, FACE_SHARE, FINE, Face, FaceDetector
from framemend.roi.features import MARGIN, MIRRORED, cut, resize, shading
from framemend.roi.invent import BATCH, CONTEXT, DETAIL, Draws, invent_faces

_FILTERS, _STEP = 48, 256


class Example(NamedTuple):
    """A uint8 ``(height, width)`` picture, its faces, and all in it that may be a face."""

    luma: Tensor
    faces: list[Face]
    doubtful: list[Face]


def _around(luma: Tensor, face: Face) -> Tensor:
    return cut(luma, [face], CONTEXT, DETAIL)[0]


def _features(patches: Tensor, template: int, cell: int) -> Tensor:
    """uint8: how many pixels say yes in each cell of the template's area."""
    side = template + 2 * MARGIN
    border = round(DETAIL * (1 - side / (template * FACE_SHARE * CONTEXT)) / 2)
    parts = (resize(part, (side, side)) for part in patches[:, border:-border, border:-border].split(BATCH))
    return torch.cat(
        [functional.avg_pool2d(shading(p).float(), cell, divisor_override=1).byte() for p in parts]
    )


def _false_alarms(example: Example, detector: FaceDetector, draws: Draws) -> list[Tensor]:
    """What the coarse filter takes for faces, in the picture as it is, turned, or as a negative."""
    turns, negative = draws.pick(torch.tensor([[0, 0], [0, 0], [0, 1], [1, 0], [2, 0], [3, 1]]), 1)[
        0
    ].tolist()
    luma = (255 - example.luma if negative else example.luma).rot90(turns).contiguous()
    (faces,) = detector.propose(luma[None], 50 * math.exp(float(draws.uniform(0.6, 1))))
    known = [] if turns else example.doubtful
    wrong = [f for f in faces if not any(f.overlaps(k) and 0.55 < f.side / k.side < 1.8 for k in known)]
    return [_around(luma, face) for face in wrong[::3]]


def _train(faces: Tensor, others: Tensor, fine: bool, epochs: int) -> dict[str, Tensor]:
    """Logistic regression for the coarse filter; for the fine ones, a hidden layer under it."""
    template, cell = (FINE, CELL) if fine else (COARSE, 1)
    samples = _features(torch.cat([faces, others]), template, cell)
    truth = (torch.arange(len(samples)) < len(faces)).float()
    mean = samples[::16].float().mean((0, 2, 3))[:, None, None] / cell**2
    first, vote = nn.Linear(samples[0].numel(), _FILTERS if fine else 1), nn.Linear(_FILTERS, 1)
    model = nn.Sequential(nn.Flatten(), first, *([nn.ReLU(), vote] if fine else []))
    steps = epochs * len(samples) // _STEP
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.3)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01 if fine else 0.003, total_steps=steps)
    for step in range(steps):
        chosen = torch.randint(len(samples), (_STEP,))
        batch = samples[chosen][:, MIRRORED].flip(3) if step % 2 else samples[chosen]
        # Parts of each picture are hidden, so that no one feature decides.
        shown = functional.interpolate((torch.rand(_STEP, 1, 8, 8) > 0.2).float(), batch.shape[2])
        optimiser.zero_grad()
        odds = model((batch / cell**2 - mean) * shown)[:, 0]
        functional.binary_cross_entropy_with_logits(odds, truth[chosen]).backward()
        optimiser.step()
        schedule.step()
    name, weight = "fine" if fine else "coarse", first.weight.view(-1, *samples.shape[1:])
    weights = {f"{name}.weight": weight.half(), f"{name}.bias": first.bias - (weight * mean).sum((1, 2, 3))}
    weights |= {"vote.weight": vote.weight, "vote.bias": vote.bias} if fine else {}
    return {key: value.detach() for key, value in weights.items()}


def fit_templates(
    clips: Sequence[Sequence[Example]], faces: int = 24000, rounds: int = 6, epochs: int = 16, seed: int = 0
) -> dict[str, Tensor]:
    """Fit the weights of a :class:`FaceDetector`.

    Args:
        clips: Labelled pictures, grouped by clip; each clip with many faces counts the same.
        faces: How many faces to invent from the labelled ones.
        rounds: How often the coarse filter's false alarms are added to the counter-examples.
        epochs: Passes over all examples for the fine filters.
        seed: For all random draws.
    """
    draws = Draws(seed)
    examples = [example for clip in clips for example in clip]
    cuts = [[_around(e.luma, face) for e in clip for face in e.faces] for clip in clips]
    real = torch.cat(
        [draws.pick(torch.stack(some), min(4 * len(some), 200)) for some in cuts if len(some) > 5]
    )
    spots = (draws.uniform(0.5, len(examples), 2) + 0.5).tolist()
    others = torch.stack(
        [
            cut(e.luma.flip(0), [(x * e.luma.shape[1], y * e.luma.shape[0], 100)], 1, DETAIL)[0]
            for e, (x, y) in zip(examples, spots, strict=True)
        ]
    )
    invented = torch.cat(
        [invent_faces(real[:, None] / 255, others[:, None] / 255, draws) for _ in range(-(-faces // BATCH))]
    )
    with torch.random.fork_rng([]), torch.enable_grad():
        torch.manual_seed(seed)
        weights = _train(invented[:BATCH], others, True, 2) | _train(invented[:BATCH], others, False, 8)
        for _ in range(rounds):
            detector = FaceDetector(SadMatcher(), weights)
            alarms = [alarm for example in examples for alarm in _false_alarms(example, detector, draws)]
            others = torch.cat([others, torch.stack(alarms)])
            weights |= _train(invented, others, False, 3)
        return weights | _train(invented, others, True, epochs)

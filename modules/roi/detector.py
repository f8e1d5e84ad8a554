"""Finding faces of any size in single pictures, with SAD as the only matching operation."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional

from framemend.ops.blocks import pad_edges
from framemend.ops.sad import SadMatcher
from framemend.roi.features import MARGIN, cut, resize, shading

COARSE, FINE = 16, 32
"""The sides of the two sets of templates."""
CELL = 2
"""The side of the squares in which a fine template has one value."""
FACE_SHARE = 7 / 8
"""The side of the face in a template of side 1."""
TEMPLATES = Path(__file__).with_name("face_templates.safetensors")

_SCALE_STEP = 2 ** (1 / 3)
_OVERHANG = 2
"""How far a coarse template may reach over the picture's edge."""
_CANDIDATES = 32
_OVERLAP = 0.45
"""Squares whose middles are nearer than this share of the larger side hold the same face."""
_SIZE_BONUS = 0.4
"""Small scales have many more places, and would crowd the others out of the candidates."""
_SKIN_PENALTY, _ENOUGH_SKIN = 5.0, 0.7
"""What a face without skin loses, and the share of skin from which it loses nothing."""


class Face(NamedTuple):
    """A square by its middle and side, in pixels, and the log-odds that it holds a face."""

    x: float
    y: float
    side: float
    score: float

    def overlaps(self, other: "Face") -> bool:
        """Whether the middle of either lies well inside the other."""
        return max(abs(self.x - other.x), abs(self.y - other.y)) < _OVERLAP * max(self.side, other.side)


class SadFilters(nn.Module):
    """Linear filters of binary pictures, in the form of SAD templates.

    For a pixel ``x`` of 0 or 255, ``|x - t|`` is ``t + (255 - 2 t) x / 255``: linear in ``x``, with a weight
    that the template's value ``t`` sets freely.

    Args:
        weight: float ``(filters, channels, side, side)``; it is rounded to 8 bits.
        bias: float ``(filters,)``.

    Shape:
        - Input: bool ``(batch, channels, height, width)``, and the engine.
        - Output: float32 ``(batch, filters, height - side + 1, width - side + 1)``, as of ``conv2d``.
    """

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        super().__init__()
        gain = weight.abs().amax((1, 2, 3), keepdim=True).clamp_min(1e-6) / 255
        templates = ((255 + weight / gain) / 2).round().to(torch.uint8)
        totals = templates.sum((1, 2, 3), keepdim=True, dtype=torch.int32)
        self.templates = nn.Buffer(templates, persistent=False)
        self.slopes = nn.Buffer(2 * templates.flatten(1).T.float() - 255, persistent=False)
        self.totals = nn.Buffer(totals.view(-1, 1, 1), persistent=False)
        self.gain = nn.Buffer(gain.view(-1, 1, 1), persistent=False)
        self.bias = nn.Buffer(bias.view(-1, 1, 1), persistent=False)

    def forward(self, features: Tensor, engine: SadMatcher) -> Tensor:
        if type(engine) is SadMatcher and features.shape[1:] == self.templates.shape[1:]:
            # With one place for each picture, a matrix product is far faster. Its whole numbers are the same.
            sums = features.view(torch.uint8).flatten(1).float() @ self.slopes
            return sums[..., None, None] * self.gain + self.bias

        def costs(pictures: Tensor) -> Tensor:
            shape = len(pictures), *self.templates.shape[:2]
            pairs = (
                part.expand(*shape, -1, -1).flatten(0, 2) for part in (self.templates, pictures[:, None])
            )
            return engine.volume(*pairs).unflatten(0, shape).sum(2, dtype=torch.int32)

        # Each picture is repeated for each filter, so a few at a time stay in the cache.
        parts = (features.view(torch.uint8) * 255).split(max(1, 64 // len(self.templates)))
        return (self.totals - torch.cat([costs(part) for part in parts])) * self.gain + self.bias


class FaceDetector(nn.Module):
    """Scans a pyramid with one coarse filter, then judges the best places by many fine ones and by skin colour.

    Args:
        engine: What computes the SADs.
        weights: As :func:`framemend.roi.fit.fit_templates` gives them; by default those shipped.
    """

    def __init__(self, engine: SadMatcher, weights: dict[str, Tensor] | None = None) -> None:
        super().__init__()
        weights = {name: value.float() for name, value in (weights or load_file(TEMPLATES)).items()}
        self.engine = engine
        self.coarse = SadFilters(weights["coarse.weight"], weights["coarse.bias"])
        fine = functional.interpolate(weights["fine.weight"], FINE) / CELL**2
        self.fine = SadFilters(fine, weights["fine.bias"])
        self.vote = nn.Buffer(weights["vote.weight"][0], persistent=False)
        self.prior = nn.Buffer(weights["vote.bias"], persistent=False)

    def forward(self, luma: Tensor, skin: Tensor, faces: list[Face]) -> list[Face]:
        """Score candidates in one picture, with its :func:`~framemend.roi.features.skin`; the best come first."""
        if not faces:
            return []
        side = FINE + 2 * MARGIN
        patches = cut(luma, faces, side / (FINE * FACE_SHARE), side)
        votes = self.fine(shading(patches), self.engine).flatten(1).relu() * self.vote
        cheeks = cut(skin, [(f.x / 2, f.y / 2, f.side / 2) for f in faces], 0.5, 4)
        scores = votes.sum(1) + self.prior - _SKIN_PENALTY * _pallor(cheeks.float().mean((1, 2)))
        judged = [face._replace(score=score) for face, score in zip(faces, scores.tolist(), strict=True)]
        return _apart(sorted(judged, key=lambda face: -face.score))

    def propose(self, luma: Tensor, smallest: float, skin: Tensor | None = None) -> list[list[Face]]:
        """Candidates of ``smallest`` pixels or more in each picture of uint8 ``(batch, height, width)``."""
        peaks = []
        for level in _pyramid(luma, smallest / (COARSE * FACE_SHARE)):
            scores = self.coarse(shading(pad_edges(level, MARGIN + _OVERHANG)), self.engine)[:, 0]
            # The best place in each cell of 4x4.
            best, place = (p.flatten(1) for p in functional.max_pool2d(scores, 4, None, 0, 1, True, True))
            down, across = luma.shape[1] / level.shape[1], luma.shape[2] / level.shape[2]
            x = (place % scores.shape[2] + (COARSE / 2 - _OVERHANG)) * across
            y = (place // scores.shape[2] + (COARSE / 2 - _OVERHANG)) * down
            side = torch.full_like(x, COARSE * FACE_SHARE * down)
            peaks.append(torch.stack([x, y, side, best + _SIZE_BONUS * math.log(down)], 2))
        if not peaks:
            return [[] for _ in luma]
        every = torch.cat(peaks, 1)
        if skin is not None:
            nearby = functional.avg_pool2d(skin[:, None].float(), 4, ceil_mode=True)
            middles = every[:, None, :, :2] / every.new_tensor(nearby.shape[:1:-1]) / 4 - 1
            every[..., 3] -= _pallor(
                functional.grid_sample(nearby, middles, "bilinear", "border", False)[:, 0, 0]
            )
        order = every[..., 3:].argsort(dim=1, descending=True, stable=True)[:, :_CANDIDATES]
        return [[Face(*row) for row in rows] for rows in every.take_along_dim(order, 1).tolist()]


def _pallor(skin: Tensor) -> Tensor:
    """From 1 with no skin to 0 with enough, for means of :func:`~framemend.roi.features.skin`."""
    return (1 - skin / (255 * _ENOUGH_SKIN)).clamp_min(0)


def _pyramid(luma: Tensor, factor: float) -> Iterator[Tensor]:
    """Ever smaller pictures, while a template fits. Each is made from the one an octave up, where there is one."""
    levels: list[Tensor] = []
    while min(size := [round(side / factor) for side in luma.shape[1:]]) >= COARSE:
        source = levels[-3] if len(levels) >= 3 else luma
        levels.append(resize(source, (size[0], size[1])))
        yield levels[-1]
        factor *= _SCALE_STEP


def _apart(faces: list[Face]) -> list[Face]:
    """Drop each face that overlaps an earlier one that is kept."""
    kept: list[Face] = []
    for face in faces:
        if not any(map(face.overlaps, kept)):
            kept.append(face)
    return kept

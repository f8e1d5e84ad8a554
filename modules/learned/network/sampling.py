"""Which holes of a scene become examples, and how much each counts."""

import torch
from torch import Tensor

from framemend.learned.training.dataset import Pairs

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

"""The random numbers behind losses: a hash of (seed, trial, frame, packet), so no state and no order."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from framemend.types import Traffic

Losses = Callable[[Tensor, Traffic, range], Tensor]
"""Maps uniform ``(trials, packets)`` draws, the traffic and the trials' indices to bool losses."""

Draws = Callable[[Tensor, Tensor], Tensor]
"""Maps each packet's frame, int64 ``(packets,)``, and its place in it, ``(trials, packets)``, to uniform numbers."""

GOLDEN_SHARE = (3 - math.sqrt(5)) / 2
"""Trials that start this share of a trace apart spread evenly over it, however many they are."""


def _mix(state: np.ndarray) -> np.ndarray:
    """The SplitMix64 output function."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


def uniform(*keys: Tensor) -> Tensor:
    """A float64 in [0, 1) for each combination of int64 keys, which broadcast together."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = _mix(state ^ key.numpy().astype(np.uint64))
    return torch.from_numpy((state >> np.uint64(11)) * 2.0**-53)


def redrawn(draws: Tensor, key: Tensor) -> Tensor:
    """Further uniform numbers that follow from ``draws`` but do not correlate with them: one set for each key."""
    return uniform((draws * 2**53).long(), key)


def trial_draws(seed: int, trials: range) -> Draws:
    """The numbers of these trials. The same place in the same frame meets the same number in every link."""
    keys = torch.tensor(seed), torch.tensor(trials).unsqueeze(1)
    return lambda frames, places: uniform(*keys, frames, places)


def slots(traffic: Traffic) -> Tensor:
    """Each packet's place in its frame."""
    return torch.arange(len(traffic)) - torch.searchsorted(traffic.frame, traffic.frame)


def transmit(channel: Losses | None, traffic: Traffic, seed: int, trials: range) -> Tensor:
    """Send ``traffic``, which has no times, once for each trial. Gives bool ``(trials, packets)``, True where lost."""
    if channel is None:
        return torch.zeros(len(trials), len(traffic), dtype=torch.bool)
    return channel(trial_draws(seed, trials)(traffic.frame, slots(traffic)), traffic, trials)

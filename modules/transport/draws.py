"""The random numbers behind losses: a hash of (seed, trial, frame, packet), so no state and no order."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from framemend.types import Traffic

Channel = Callable[[Tensor, Traffic, range], Tensor]
"""Maps uniform ``(trials, packets)`` draws, the traffic and the trials' indices to bool losses."""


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


def slots(traffic: Traffic) -> Tensor:
    """Each packet's place in its frame."""
    return torch.arange(len(traffic)) - torch.searchsorted(traffic.frame, traffic.frame)


def transmit(channel: Channel | None, traffic: Traffic, seed: int, trials: range) -> Tensor:
    """Send ``traffic`` once for each trial, and return bool ``(trials, packets)``, True where lost.

    The same place in the same frame meets the same number in every link, even where the links have different
    numbers of packets. No channel loses nothing.
    """
    if channel is None:
        return torch.zeros(len(trials), len(traffic), dtype=torch.bool)
    draws = uniform(torch.tensor(seed), torch.tensor(trials).unsqueeze(1), traffic.frame, slots(traffic))
    return channel(draws, traffic, trials)

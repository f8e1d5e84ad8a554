"""A link of limited capacity with a queue in front of it, and the delays that come after it."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from framemend.errors import InputError, check_range
from framemend.io.network_trace import NetworkTrace
from framemend.network.channel import Channel, Datagrams
from framemend.network.draws import GOLDEN_SHARE, redrawn

Steps = Sequence[Sequence[float]]
"""Pairs of a second and the capacity in kbit/s from then on."""

_MOST_KBPS = 10**8
_LONGEST_S = 10**6
"""The last step lasts this long, which no call does."""


def stepped(capacity_kbps: float | Steps) -> NetworkTrace:
    """A constant capacity, or one that changes at given times, in the form of a trace."""
    steps = capacity_kbps
    if not isinstance(steps, Sequence) or isinstance(steps, str):
        check_range("network.capacity_kbps", steps, 1, _MOST_KBPS)
        steps = [(0, float(steps))]
    mend = "Give a number, or pairs of a second and a rate from second 0 on, such as [[0,1000],[40,2500]]."
    if not steps or not all(isinstance(step, Sequence) and len(step) == 2 for step in steps):
        raise InputError(f"network.capacity_kbps is {capacity_kbps!r}. {mend}")
    for second, kbps in steps:
        check_range("A second in network.capacity_kbps", second, 0, _LONGEST_S)
        check_range("A rate in network.capacity_kbps", kbps, 0, _MOST_KBPS)
    seconds, rates = np.array(steps, float).T
    if seconds[0] or (np.diff(seconds) <= 0).any() or not rates.any():
        raise InputError(
            f"The seconds in network.capacity_kbps must rise from 0, and a rate be above 0. {mend}"
        )
    return NetworkTrace.of_capacity("steps", 1000 * np.diff(seconds, append=2 * _LONGEST_S), rates)


class Bottleneck(Channel):
    """A drop-tail queue in front of a link whose capacity, loss and delay follow a trace, which repeats.

    The queue holds what the link can send within ``queue_ms``, so a packet that would wait longer is dropped. One
    that leaves the link meets the trace's loss. It is then delayed by as much as the trace's round trip exceeds its
    least one, and by the trace's jitter, but it overtakes no other.

    Args:
        trace: The link over time.
        queue_ms: The longest wait in the queue; with None no packet is dropped there.
        spread: Whether each trial starts at another place of the trace. The first starts at its beginning.
        loses: Whether the trace's own losses apply.
    """

    def __init__(self, trace: NetworkTrace, queue_ms: float | None, spread: bool, loses: bool = True) -> None:
        super().__init__()
        self.trace, self.queue_ms, self.spread, self.loses = trace, queue_ms, spread, loses
        self._edges_ms = np.append(0, trace.duration_ms.cumsum())
        self._edges_bits = np.append(0, (trace.duration_ms * trace.kbps).cumsum())
        self._excess_ms = trace.round_trip_ms - trace.round_trip_ms.min()

    def start(self, trials: range) -> None:
        self._start_ms = self._starts_ms(trials)
        # Where the link will be when it has sent all that is queued, counted in the bits that it could have sent.
        self._busy_bits, self._last_out_ms = np.zeros(len(trials)), np.zeros((len(trials), 1))

    def capacity_kbps(self, trials: range, edges_ms: np.ndarray) -> np.ndarray:
        """``(trials, edges - 1)``, the mean capacity that each trial meets between these times of its call."""
        return np.diff(self._bits_by(edges_ms + self._starts_ms(trials))) / np.diff(edges_ms)

    def carry(self, packets: Datagrams) -> Tensor:
        order = packets.time_ms.argsort(dim=1, stable=True)
        time_ms, bits, draws = (
            part.gather(1, order) for part in (packets.time_ms, packets.bits, packets.draws)
        )
        left_ms, gone = self._queued(time_ms.numpy() + self._start_ms, bits.numpy())
        span = np.searchsorted(self._edges_ms, left_ms % self._edges_ms[-1], side="right") - 1
        gone |= self.loses & (draws.numpy() < self.trace.loss[span])
        jitter_ms = self.trace.jitter_ms[span] * redrawn(draws, torch.tensor(0)).numpy()
        out_ms = np.where(gone, 0, left_ms - self._start_ms + self._excess_ms[span] + jitter_ms)
        out_ms = np.maximum.accumulate(np.maximum(out_ms, self._last_out_ms), axis=1)
        self._last_out_ms = out_ms[:, -1:]
        sorted_ms = torch.from_numpy(np.where(gone, math.inf, out_ms)).maximum(time_ms)
        return torch.empty_like(sorted_ms).scatter_(1, order, sorted_ms)

    def _queued(self, time_ms: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When each packet has left the link, and whether it never enters. Each depends on those before it."""
        offered = self._bits_by(time_ms)
        room = (
            np.full_like(offered, math.inf)
            if self.queue_ms is None
            else self._bits_by(time_ms + self.queue_ms)
        )
        done, taken = np.zeros_like(offered), bits > 0
        for column in np.flatnonzero(taken.any(0)):
            taken[:, column] &= self._busy_bits <= room[:, column]
            done[:, column] = np.maximum(self._busy_bits, offered[:, column]) + bits[:, column]
            self._busy_bits = np.where(taken[:, column], done[:, column], self._busy_bits)
        return self._time_of(np.where(taken, done, self._edges_bits[-1])), ~taken

    def _starts_ms(self, trials: range) -> np.ndarray:
        return (np.array(trials)[:, None] * GOLDEN_SHARE % 1 * self._edges_ms[-1] * self.spread).round()

    def _bits_by(self, time_ms: np.ndarray) -> np.ndarray:
        """All that the link could have sent by then."""
        rounds, within_ms = np.divmod(time_ms, self._edges_ms[-1])
        span = np.searchsorted(self._edges_ms, within_ms, side="right") - 1
        within = self._edges_bits[span] + (within_ms - self._edges_ms[span]) * self.trace.kbps[span]
        return rounds * self._edges_bits[-1] + within

    def _time_of(self, bits: np.ndarray) -> np.ndarray:
        """The first time by which the link could have sent so many bits, which are more than none."""
        rounds = np.ceil(bits / self._edges_bits[-1]) - 1
        within = (bits - rounds * self._edges_bits[-1]).clip(math.ulp(0), self._edges_bits[-1])
        span = np.searchsorted(self._edges_bits, within) - 1
        within_ms = self._edges_ms[span] + (within - self._edges_bits[span]) / self.trace.kbps[span]
        return rounds * self._edges_ms[-1] + within_ms


class Jitter(Channel):
    """Delays each packet by a uniform random time of its own, so that packets can overtake one another.

    Args:
        jitter_ms: The longest such delay.
    """

    def __init__(self, jitter_ms: float) -> None:
        super().__init__()
        self.jitter_ms = jitter_ms

    def carry(self, packets: Datagrams) -> Tensor:
        return packets.time_ms + self.jitter_ms * packets.draws

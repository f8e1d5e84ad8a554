"""The parts of the array. Each register holds one value for each input of a batch; control is shared."""

from collections import deque
from typing import NamedTuple

import torch
from torch import Tensor

from framemend.errors import InputError
from framemend.ops.sad import FORBIDDEN, Match


class Token(NamedTuple):
    """The control word that moves through the PEs beside a partial sum.

    Attributes:
        sweep: Which run of template pixels the PEs hold for it, counted over all passes.
        line: How many lines of positions entered the array before its own.
        dy: The row of its position.
        dx: The column of its position.
        width: How many PEs have a template pixel in its sweep; the others hand the sum on.
    """

    sweep: int
    line: int
    dy: int
    dx: int
    width: int


class ProcessingElements:
    """A chain of PEs. Each keeps one template pixel, and adds ``|s - t|`` to the sum from its left.

    Attributes:
        pixels: int32 ``(pes, batch)``, the template registers.
        sums: int32 ``(pes, batch)``, the output registers.
        tokens: What each output register holds, or None for nothing.
        operations: How many absolute differences were computed for one input.
    """

    def __init__(self, count: int, batch: int, device: torch.device) -> None:
        self.pixels, self.sums = torch.zeros(2, count, batch, dtype=torch.int32, device=device)
        self.tokens: deque[Token | None] = deque([None] * count, count)
        self.operations = 0

    def clock(self, token: Token | None, carry: Tensor, line: int, s1: Tensor, s2: Tensor, t: Tensor) -> None:
        """Take ``token`` and ``carry`` into PE0. PEs on ``line`` listen to s1, those behind it to s2."""
        self.tokens.appendleft(token)
        search = []
        for index, held in enumerate(self.tokens):
            if held is None or index >= held.width:
                search.append(self.pixels[index])
                continue
            if held.dy == held.dx == 0:
                self.pixels[index] = t
            search.append(s1 if held.line == line else s2)
            self.operations += 1
        self.sums = torch.cat([carry[None], self.sums[:-1]]) + (torch.stack(search) - self.pixels).abs()


class FifoOverflowError(InputError):
    """More partial sums wait than the FIFO has entries."""


class Fifo:
    """The queue of the feedback path. It can be written and read in one clock, also when it is full.

    Args:
        depth: Its entries, or None for as many as are needed.
    """

    def __init__(self, depth: int | None) -> None:
        self.depth, self.peak = depth, 0
        self.entries: deque[Tensor] = deque()

    def clock(self, write: Tensor | None, read: bool) -> Tensor | None:
        """Append ``write`` unless it is None, and give the oldest entry if ``read``."""
        if write is not None:
            self.entries.append(write)
        oldest = self.entries.popleft() if read else None
        self.peak = max(self.peak, len(self.entries))
        if self.depth is not None and self.peak > self.depth:
            raise FifoOverflowError(
                f"The FIFO of {self.depth} entries overflows. Give a larger fifo_depth, or null for no limit."
            )
        return oldest


class Comparator:
    """Keeps the least cost and its vector. Of equal costs the shorter vector wins, and then the earlier."""

    def __init__(self, batch: int, device: torch.device) -> None:
        self.cost = torch.full((batch,), FORBIDDEN, dtype=torch.int32, device=device)
        self.vector = torch.zeros(batch, 2, dtype=torch.int32, device=device)

    def clock(self, cost: Tensor, dy: int, dx: int) -> None:
        shorter = self.vector.square().sum(1) > dy * dy + dx * dx
        wins = (cost < self.cost) | ((cost == self.cost) & shorter)
        self.cost = torch.where(wins, cost, self.cost)
        self.vector = torch.where(wins[:, None], self.vector.new_tensor([dy, dx]), self.vector)

    @property
    def match(self) -> Match:
        return Match(self.vector.to(torch.int16), self.cost)

"""The linear array: PEs, buses, feedback path and comparator, wired together and sequenced."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from framemend.errors import check_choice, check_range
from framemend.hw_model.parts import Comparator, Fifo, ProcessingElements, Token
from framemend.ops.sad import Match, SadMatcher

Probe = Callable[[dict[str, int | None]], None]
"""Takes the first input's signals after each clock; None is a signal that nothing drives."""


class _Sweep(NamedTuple):
    """A run of one template row, which stays in the PEs while every position goes by."""

    pass_index: int
    row: int
    column: int
    width: int


@dataclass(frozen=True)
class Run:
    """What one search gave and what it cost. The costs hold for each input of the batch.

    Attributes:
        match: The comparator's result, as :meth:`framemend.ops.SadMatcher.locate` gives it.
        partial_sums: int32 ``(batch, passes, rows, columns)``: what left the last PE at the end of each pass.
        cycles: Clocks from the first pixel in to the last comparison.
        utilisation: The share of PE clocks that computed a difference.
        peak_fifo_depth: The most entries that the FIFO held.
    """

    match: Match
    partial_sums: Tensor
    cycles: int
    utilisation: float
    peak_fifo_depth: int

    def milliseconds(self, megahertz: float, searches: int = 4) -> float:
        """The time of a frame that takes ``searches`` such runs in turn: one for each template."""
        return searches * self.cycles / (1000 * megahertz)


def _sweeps(height: int, width: int, passes: int, pes: int) -> list[_Sweep]:
    tall, wide = (height, width) if passes == 1 else (height // 2, width // 2)
    corners = [(top, left) for top in range(0, height, tall) for left in range(0, width, wide)]
    return [
        _Sweep(index, top + row, left + column, min(pes, wide - column))
        for index, (top, left) in enumerate(corners)
        for row in range(tall)
        for column in range(0, wide, pes)
    ]


def _feed(
    sweeps: list[_Sweep], templates: Tensor, windows: Tensor, pes: int
) -> Iterator[tuple[Token | None, int, list[Tensor | None]]]:
    """For each clock: the position that enters PE0, the line, and what is on s1, s2 and t.

    Bus s1 scans a row of the window. Its last pixels are wanted when the next line has begun, and go on s2.
    A line lasts at least as many clocks as there are PEs, so that no third bus is needed.
    """
    rows, columns = (windows.shape[axis] - templates.shape[axis] + 1 for axis in (0, 1))
    period, tail = max(columns, pes), windows[0, :0]
    for index, sweep in enumerate(sweeps):
        pixels = templates[sweep.row, sweep.column : sweep.column + sweep.width]
        for dy in range(rows):
            line = index * rows + dy
            scan = windows[sweep.row + dy, sweep.column : sweep.column + columns + sweep.width - 1]
            for dx in range(period):
                token = Token(index, line, dy, dx, sweep.width) if dx < columns else None
                yield token, line, [_at(scan, dx), _at(tail, dx), None if dy else _at(pixels, dx)]
            tail = scan[period:]
    for dx in range(pes - period + columns):
        yield None, len(sweeps) * rows, [None, _at(tail, dx), None]


def _at(values: Tensor, index: int) -> Tensor | None:
    return values[index] if index < values.shape[0] else None


class LinearArray(nn.Module):
    """A source-pixel-based linear array with a feedback path.

    The PEs hold neighbouring pixels of one template row. One position enters on the left in each clock, and
    leaves on the right with their differences added. Its sum waits in the FIFO until the PEs hold the next
    pixels. After the last pixels of the last pass it goes to the comparator instead.

    The simulation runs on the host wherever its inputs are: on a GPU, each clock would be twenty tiny launches.

    Args:
        pes: The number of processing elements.
        fifo_depth: The entries of the FIFO, or None for no limit.

    Shape:
        - Input: uint8 templates ``(batch, h, w)`` and windows ``(batch, H, W)``, after the engine's halving.
        - Output: a :class:`Run`.

    Example:
        >>> window = torch.arange(36, dtype=torch.uint8).view(1, 6, 6)
        >>> run = LinearArray(pes=2)(window[:, :4, 1:5], window)
        >>> run.match.vectors.tolist(), run.cycles, run.peak_fifo_depth
        ([[-1, 0]], 74, 7)
    """

    def __init__(self, pes: int = 8, fifo_depth: int | None = 281) -> None:
        super().__init__()
        check_range("pes", pes, 1, 1024, whole=True)
        if fifo_depth is not None:
            check_range("fifo_depth", fifo_depth, 0, 10**9, whole=True)
        self.pes, self.fifo_depth = pes, fifo_depth

    def forward(self, templates: Tensor, windows: Tensor, passes: int = 4, probe: Probe | None = None) -> Run:
        """Search in one pass, or in four: one for each quadrant of the templates, in raster order."""
        check_choice("passes", passes, (1, 4))
        batch, rows, columns = _positions(templates, windows, passes)
        sweeps = _sweeps(templates.shape[1], templates.shape[2], passes, self.pes)
        home = windows.device
        device = torch.device("cpu")
        chain, fifo = ProcessingElements(self.pes, batch, device), Fifo(self.fifo_depth)
        comparator, zero = Comparator(batch, device), torch.zeros(batch, dtype=torch.int32, device=device)
        partial_sums = zero.new_zeros(passes, rows, columns, batch)
        cycles = 0
        templates, windows = (pixels.to(device).permute(1, 2, 0).int() for pixels in (templates, windows))
        for token, line, buses in _feed(sweeps, templates, windows, self.pes):
            leaving, result = chain.tokens[-1], chain.sums[-1].clone()
            finished = leaving is not None and leaving.sweep == len(sweeps) - 1
            if leaving is not None:
                partial_sums[sweeps[leaving.sweep].pass_index, leaving.dy, leaving.dx] = result
                if finished:
                    comparator.clock(result, leaving.dy - (rows - 1) // 2, leaving.dx - (columns - 1) // 2)
            carry = fifo.clock(result if leaving and not finished else None, bool(token and token.sweep))
            chain.clock(
                token, zero if carry is None else carry, line, *(zero if b is None else b for b in buses)
            )
            cycles += 1
            if probe:
                probe(_signals([*buses, carry], chain, fifo, comparator, finished))
        utilisation = chain.operations / (cycles * self.pes)
        match = Match(*(part.to(home) for part in comparator.match))
        return Run(match, partial_sums.permute(3, 0, 1, 2).to(home), cycles, utilisation, fifo.peak)


def _positions(templates: Tensor, windows: Tensor, passes: int) -> tuple[int, int, int]:
    """The batch size, and the rows and columns of positions."""
    shapes = f"templates {tuple(templates.shape)} and windows {tuple(windows.shape)}"
    if not templates.ndim == windows.ndim == 3 or not templates.dtype == windows.dtype == torch.uint8:
        raise ValueError(f"{shapes} must be uint8 (batch, height, width)")
    batch, height, width = templates.shape
    rows, columns = windows.shape[1] - height + 1, windows.shape[2] - width + 1
    if batch != len(windows) or min(rows, columns, height, width) < 1:
        raise ValueError(f"{shapes} do not fit")
    if passes == 4 and (height % 2 or width % 2):
        raise ValueError(f"four passes need templates with even sides, not {shapes}")
    return batch, rows, columns


def _signals(
    wires: list[Tensor | None], chain: ProcessingElements, fifo: Fifo, comparator: Comparator, compare: bool
) -> dict[str, int | None]:
    named = zip(("s1", "s2", "t", "feedback"), wires, strict=True)
    sums = enumerate(zip(chain.tokens, chain.sums[:, 0].tolist(), strict=True))
    dy, dx = comparator.vector[0].tolist()
    return {
        **{name: None if wire is None else int(wire[0]) for name, wire in named},
        **{f"pe{index}": value if token else None for index, (token, value) in sums},
        "fifo_depth": len(fifo.entries),
        "compare": int(compare),
        "best_cost": int(comparator.cost[0]),
        "best_dy": dy,
        "best_dx": dx,
    }


class ArrayMatcher(SadMatcher):
    """A :class:`~framemend.ops.SadMatcher` whose cost volumes come from the simulated array, for trackers.

    Args:
        pes: The number of processing elements.
        fifo_depth: The entries of the FIFO, or None for no limit.
    """

    def __init__(self, pes: int = 8, fifo_depth: int | None = 281) -> None:
        super().__init__()
        self.array = LinearArray(pes, fifo_depth)

    def volume(self, templates: Tensor, windows: Tensor) -> Tensor:
        return self.array(templates, windows, passes=1).partial_sums[:, 0]

    def passes(self, templates: Tensor, windows: Tensor) -> Tensor:
        return self.array(templates, windows).partial_sums

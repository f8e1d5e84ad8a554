"""Spatial concealment by frequency selective extrapolation blended with template matching."""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.bilinear import BilinearConcealer
from framemend.conceal.extrapolation_spectrum import CELL, SpectralExtrapolator
from framemend.conceal.extrapolation_templates import TemplateMatcher
from framemend.contracts import Concealer
from framemend.errors import check_choice, check_range
from framemend.ops.blocks import enlarge, to_blocks
from framemend.ops.dispatch import tiles
from framemend.ops.erasure import erase
from framemend.types import DamagedFrame, Frame

_MARGIN = 32
_UNKNOWN, _CONCEALED, _RECEIVED = 0, 2, 5
"""How far pixels are trusted, in fifths."""

_CORNER = 5
"""The known neighbours of a cell in the corner of a hole."""

_BYTES_PER_CELL = 400_000


def _neighbours(marks: Tensor) -> Tensor:
    """How many of each 3x3 are marked in bool ``(batch, rows, columns)``."""
    return functional.avg_pool2d(marks.float(), 3, 1, 1, divisor_override=1)


class ExtrapolationConcealer(Concealer):
    """Fills holes from the rim inwards, in cells of 4x4 pixels; the cells of all holes and trials at once.

    In each ring the corners come first, since they have the most known neighbours. Macroblocks that touch no
    received one are interpolated bilinearly from the others.

    Args:
        iterations: Waves in the spectral model of each luma cell; chroma takes a third as many.
        matches: Patches behind the template estimate of each luma cell.
        template_share: The weight of that estimate, from 0 to 1. With 0 it is not made, which is faster.
        precision: ``float64`` gives the same pixels in any batch. ``float32`` is faster, above all on a GPU, but
            its rounding depends on the batch, and the choice of waves magnifies that. ``auto`` is ``float64`` on the
            CPU alone.

    Example:
        >>> stripes = (torch.arange(48) // 2 % 2 * 200).byte().expand(1, 48, 48)
        >>> frame, lost = Frame(stripes, *Frame.grey(1, 48, 48).planes[1:]), torch.arange(9).view(1, 3, 3) == 4
        >>> int((ExtrapolationConcealer()(erase(frame, lost)).y.int() - stripes).abs().max()) < 10
        True
    """

    history = 1

    def __init__(
        self,
        iterations: int = 100,
        matches: int = 96,
        template_share: float = 0.35,
        precision: str = "auto",
    ) -> None:
        super().__init__()
        check_range("iterations", iterations, 3, 10_000, whole=True)
        check_range("matches", matches, 1, 256, whole=True)
        check_range("template_share", template_share, 0, 1)
        check_choice("precision", precision, ("auto", "float64", "float32"))
        self.luma, self.chroma = SpectralExtrapolator(iterations), SpectralExtrapolator(iterations // 3)
        self.templates, self.template_share = TemplateMatcher(matches), template_share
        self.bilinear = BilinearConcealer()
        self.precision = precision
        self.to(torch.float64 if precision == "float64" else torch.float32)

    def forward(self, damaged: DamagedFrame) -> Frame:
        frame, lost = damaged.frame, damaged.lost
        luma = self._fill(frame.y, lost, self.luma, self.template_share)
        chroma = self._fill(torch.cat([frame.u, frame.v]), lost.repeat(2, 1, 1), self.chroma, 0)
        deep = _neighbours(~lost) == 0
        frame = Frame(luma, *chroma.chunk(2))
        # A block with nothing in its row or column to interpolate from has something after the first round.
        for blocks in deep, deep.all(1, True) & deep.all(2, True):
            if blocks.any():
                frame = self.bilinear(erase(frame, blocks, damaged.past))
        return frame

    def _fill(self, planes: Tensor, lost: Tensor, spectral: SpectralExtrapolator, share: float) -> Tensor:
        block = planes.shape[1] // lost.shape[1]
        canvas = functional.pad(planes, (_MARGIN,) * 4)
        trust = functional.pad(enlarge(~lost, block).byte() * _RECEIVED, (_MARGIN,) * 4, value=_UNKNOWN)
        waiting = functional.pad(enlarge(lost, block // CELL), (_MARGIN // CELL,) * 4)
        cell_trust = trust[:, ::CELL, ::CELL]
        dtype = torch.float64 if self.precision == "auto" and planes.is_cpu else spectral.waves.dtype

        def estimate(estimator: SpectralExtrapolator | TemplateMatcher, cells: Tensor) -> Tensor:
            side = estimator.side
            where = cells[:, 0], *(cells[:, 1:] * CELL - (side - CELL) // 2).unbind(1)
            pixels, trusted = (x.unfold(1, side, 1).unfold(2, side, 1)[where] for x in (canvas, trust))
            return estimator(pixels, trusted.to(dtype) / _RECEIVED)

        def blend(cells: Tensor) -> Tensor:
            value = estimate(spectral, cells)
            if share:
                value += share * (estimate(self.templates, cells) - value).nan_to_num(0)
            # The offset keeps exact halves from rounding one way on one device and the other way on another.
            return (value + 1e-4).round().clamp(0, 255).byte()

        for _ in range(block // CELL):
            known = _neighbours(cell_trust > _UNKNOWN)
            ring = known > 0
            for wanted in known >= _CORNER, ring:
                cells = (waiting & wanted).nonzero()
                if len(cells):
                    values = torch.cat([blend(cells[part]) for part in tiles(len(cells), _BYTES_PER_CELL)])
                    where = cells.unbind(1)
                    to_blocks(canvas, CELL)[where], to_blocks(trust, CELL)[where] = values, _CONCEALED
                    waiting[where] = False
        return canvas[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

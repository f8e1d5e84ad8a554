"""Temporal concealment from many weighted motion-compensated predictions."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from framemend.compat.names import first_release
from framemend.conceal.bilinear import BilinearConcealer
from framemend.conceal.multi_hypothesis.blender import Blender
from framemend.conceal.multi_hypothesis.cut import flattened, is_cut
from framemend.conceal.multi_hypothesis.history import (
    LONGEST_RUN,
    TrackedFrame,
    carry_forward,
    deep_holes,
    tracked,
)
from framemend.conceal.multi_hypothesis.holes import Holes, Windows
from framemend.conceal.multi_hypothesis.repair import SecondLook
from framemend.conceal.multi_hypothesis.rhythm import CERTAIN, chance_of_repeat, is_pause, is_stop
from framemend.conceal.multi_hypothesis.sides import Sides
from framemend.conceal.multi_hypothesis.vectors import Candidates, Proposer
from framemend.conceal.multi_hypothesis.verdict import stood_still
from framemend.contracts import Concealer
from framemend.errors import InputError, check_range
from framemend.ops.blocks import enlarge, paste
from framemend.ops.dispatch import may_hold
from framemend.types import AnyConcealer, DamagedFrame, Frame

Blending = Callable[[TrackedFrame, Holes, Candidates], Tensor]

_TILE = 1024
"""Holes that are blended at once. In plain torch they take about 500 MB."""
_SHARE_BITS = 8
"""The precision with which the two sides of a B frame are mixed. A division of whole numbers is slow."""
_OVERRIDDEN = (
    "{} overrides estimate, which only the slower and weaker algorithm of release 0.1 calls. "
    "Override blend to build on today's."
)


class MultiHypothesisConcealer(Concealer):
    """Fills each lost macroblock with a blend of 32 motion-compensated candidates, weighed for each 4x4 pixels.

    In a decoder's loop it also conceals wide holes a second time when the next frame's vectors have arrived,
    so that later frames predict from a better reference. It conceals a B frame from both sides.

    Args:
        spatial: Conceals a frame that has no past, in place of bilinear interpolation.
        overlap: How softly the estimates of neighbouring holes merge, in pixels from 0 to 4.
    """

    history = LONGEST_RUN + 2

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if cls.estimate is not MultiHypothesisConcealer.estimate:
            warnings.warn(_OVERRIDDEN.format(cls.__name__), FutureWarning, stacklevel=2)

    def __init__(self, spatial: AnyConcealer | None = None, overlap: float = 2.0) -> None:
        super().__init__()
        check_range("overlap", overlap, 0, 4)
        if spatial is not None and not callable(spatial):
            raise InputError(
                f"spatial is {spatial!r}. Give a concealer's config, with its _target_, or null."
            )
        self.bilinear, self.spatial = BilinearConcealer(), spatial
        self.windows, self.proposer, self.blender = Windows(overlap), Proposer(), Blender()
        self.sides = Sides()
        self._overrides_estimate = type(self).estimate is not MultiHypothesisConcealer.estimate
        self.released: Any = None
        if self._overrides_estimate:
            self.released = first_release("hypotheses.pipeline:ReleasedPipeline")(overlap)

    def notes(self) -> list[str]:
        """Which algorithm gave the figures of a subclass that overrides :meth:`estimate`."""
        effect = "This run used that of 0.1." if self.released else "This run never called it."
        return [f"{_OVERRIDDEN.format(type(self).__name__)} {effect}"] if self._overrides_estimate else []

    @torch.no_grad()
    def forward(self, damaged: DamagedFrame) -> Frame:
        if not damaged.past and (self.released or not damaged.future):
            return (self.spatial or self.bilinear)(damaged)
        if self.released:
            return self.released(damaged, self.estimate)
        if damaged.past_distances or damaged.future:
            return self._from_sides(damaged)
        known = tracked(damaged)
        concealed = self.conceal(known, known.lost, known.frame, known.count)
        if known.beats is None or not known.wide:
            return concealed
        if may_hold(known.beats < 0) and may_hold(repeats := 2 * chance_of_repeat(known.beats) > CERTAIN):
            concealed = paste(concealed, known.past[0], deep_holes(known.lost) & repeats.view(-1, 1, 1))
        return self._after_cut(known, concealed, known.cut)

    @torch.no_grad()
    def amend(self, previous: DamagedFrame | None, damaged: DamagedFrame) -> DamagedFrame:
        """Carry motion over lost frames, and repair the reference. The decoder's loop calls this."""
        if self.released:
            return damaged
        if not isinstance(previous, TrackedFrame):
            return tracked(damaged)
        deep = deep_holes(previous.lost)
        damaged = carry_forward(previous, deep, damaged)
        assert damaged.missed is not None and damaged.beats is not None
        # A repeated frame tells nothing of the one before, but after a stop that one is safer as a repeat too.
        stopped = is_stop(damaged.beats)
        silent = is_pause(damaged.beats) & ~stopped
        wanted = self.worth_a_second_look(previous.lost, deep) & ~(damaged.lost | silent.view(-1, 1, 1))
        if previous.cut is not None:
            wanted &= ~(deep & previous.cut.view(-1, 1, 1))
        # The host waits once for all that it must know.
        flags = is_pause(damaged.beats[:, 1:]).any(), deep_holes(damaged.lost).any(), wanted.any()
        figures = (damaged.missed * damaged.lost).max(), damaged.lost.sum(), *flags
        longest, count, paused, wide, repair = torch.stack(figures).tolist()
        damaged = replace(damaged, longest=longest, count=count, paused=bool(paused), wide=bool(wide))
        damaged = replace(damaged, cut=is_cut(damaged) if wide else torch.zeros_like(damaged.lost[:, 0, 0]))
        look = SecondLook.of(previous, wanted, damaged) if repair else None
        if look is None:
            return damaged
        better = self.conceal(look.damaged, look.chosen, damaged.past[0])
        if better is damaged.past[0]:
            return damaged
        if previous.wide and previous.beats is not None:
            moving = self.in_motion(look, damaged.past[0], better).y
            still = stopped | stood_still(
                damaged, look.heirs & enlarge(deep, 2), moving, chance_of_repeat(previous.beats)
            )
            if may_hold(repeated := deep & wanted & still.view(-1, 1, 1)):
                better = paste(better, damaged.past[1], repeated)
        return look.repaired(damaged, better)

    def worth_a_second_look(self, lost: Tensor, deep: Tensor) -> Tensor:
        """Which ``lost`` macroblocks to conceal again. The fixed blend gains little but in the ``deep`` ones."""
        return deep

    def in_motion(self, look: SecondLook, shown: Frame, better: Frame) -> Frame:
        """The guess that is weighed against a repeated frame, when ``shown`` has been concealed again as ``better``."""
        return better

    def conceal(self, damaged: TrackedFrame, chosen: Tensor, base: Frame, count: int | None = None) -> Frame:
        """``base`` with new estimates in the ``count`` ``chosen`` ones of the holes of a frame that has a past."""
        holes = self.windows.find(damaged.frame, damaged.lost, chosen, count)
        return base if holes is None else self.fill(damaged, holes, base, self.blend)

    def fill(self, damaged: TrackedFrame, holes: Holes, base: Frame, blend: Blending) -> Frame:
        """``base`` with the windows that ``blend`` makes of the candidates of ``holes``."""
        return self.windows.fill(base, holes, self._estimates(damaged, holes, blend))

    def _estimates(self, damaged: TrackedFrame, holes: Holes, blend: Blending) -> Tensor:
        candidates = self.proposer(damaged, holes)
        if len(holes) <= _TILE:
            return blend(damaged, holes, candidates)
        tiles = (slice(start, start + _TILE) for start in range(0, len(holes), _TILE))
        return torch.cat([blend(damaged, holes[t], candidates[t]) for t in tiles])

    def _from_sides(self, damaged: DamagedFrame) -> Frame:
        """A frame of a stream with B frames. The nearer reference counts more."""
        if (holes := self.windows.find(damaged.frame, damaged.lost, damaged.lost)) is None:
            return damaged.frame
        sides = self.sides(damaged)
        estimates = self._estimates(sides[0].damaged, holes, self.blend)
        for side, weight in sides[1:]:
            share = round((1 << _SHARE_BITS) * weight / (weight + sides[0].weight))
            estimates = estimates + (
                (self._estimates(side, holes, self.blend) - estimates) * share >> _SHARE_BITS
            )
        concealed = self.windows.fill(damaged.frame, holes, estimates)
        return concealed if damaged.future else self._after_cut(damaged, concealed, is_cut(damaged))

    def _after_cut(self, damaged: DamagedFrame, concealed: Frame, cut: Tensor | None) -> Frame:
        """In the trials that show a ``cut``, the deep holes are filled from the frame itself."""
        if cut is None or not cut.any():
            return concealed
        fill = flattened(damaged, (self.spatial or self.bilinear)(damaged))
        return paste(concealed, fill, deep_holes(damaged.lost) & cut.view(-1, 1, 1))

    def blend(self, damaged: TrackedFrame, holes: Holes, candidates: Candidates) -> Tensor:
        """The int32 windows ``(holes, 36, 24)``, in sixteenths of a grey level. A learned concealer overrides this."""
        return self.blender.close(self.blender(damaged, holes, candidates), holes, candidates)

    def estimate(self, damaged: DamagedFrame, holes: Any, hypotheses: Any) -> tuple[Tensor, Tensor]:
        """Float luma ``(holes, 24, 24)`` and chroma ``(2, holes, 12, 12)``.

        A subclass that overrides this conceals as release 0.1 did, from the holes and the hypotheses of
        :mod:`framemend.compat.hypotheses`.
        """
        return self.released.estimate(self, damaged, holes, hypotheses)

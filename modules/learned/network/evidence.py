"""What the network is told about each hole. Nothing here is learned, and all of it is in whole numbers."""

import torch
from torch import Tensor, nn

from framemend.conceal.multi_hypothesis.blend import BOUNDARY_FLOOR
from framemend.conceal.multi_hypothesis.blender import Blend
from framemend.conceal.multi_hypothesis.cells import CELLS, PATCH, mix_patches
from framemend.conceal.multi_hypothesis.fixed_point import OCTAVE, log2
from framemend.conceal.multi_hypothesis.history import TrackedFrame
from framemend.conceal.multi_hypothesis.holes import Holes
from framemend.conceal.multi_hypothesis.prediction import BEST, FIRST, RECEIVED, SLOTS
from framemend.conceal.multi_hypothesis.vectors import SLOT_CANDIDATES, Candidates
from framemend.learned.network.corrections import CORRECTIONS, DETAIL, TREND, make_corrections
from framemend.learned.network.features import FEATURES, UNIT, gather_features
from framemend.ops.blocks import from_blocks, to_blocks
from framemend.ops.patches import PHASES, cut_patches
from framemend.types import MACROBLOCK

FIGURES = 3 * FEATURES - 1 + 3 * CORRECTIONS + 20
"""What the network reads in each cell."""

FREEDOM = 16
"""The network's choices count in full at so much freedom."""

_REACH = 255
"""Vectors count up to so many quarter pixels from a hole's median, so that float32 holds their weighted sums."""

_QUADRANT = PATCH // 2

_PERFECT_BOUNDARY = int(log2(torch.tensor(BOUNDARY_FLOOR))) - 4 * OCTAVE
"""The mismatch of a blend that fits its boundary exactly."""

_LEAST_TRACK_ERROR = 2
"""The place of that figure among those of the features."""


class Describer(nn.Module):
    """Describes holes from their classical blend."""

    def __init__(self) -> None:
        super().__init__()
        cells, halves = (torch.cartesian_prod(torch.arange(n), torch.arange(n)) for n in (CELLS, 2))
        distances = ((2 * SLOTS + 1.5)[:, None] - cells).square().sum(2)
        self.slot_of_cell = nn.Buffer(4 * (cells[:, 0] + 1 >> 1) + (cells[:, 1] + 1 >> 1), persistent=False)
        self.quadrant_of_cell = nn.Buffer(2 * (cells[:, 0] // 3) + cells[:, 1] // 3, persistent=False)
        self.nearness = nn.Buffer((256 * (1 + distances / 2) ** -1.5).round().long(), persistent=False)
        self.middles = nn.Buffer(4 * cells.T + 2, persistent=False)
        self.quadrants = nn.Buffer(halves, persistent=False)

    def forward(
        self, damaged: TrackedFrame, holes: Holes, candidates: Candidates, blend: Blend, closed: Tensor
    ) -> dict[str, Tensor]:
        """Gather the evidence. ``closed`` is the detailed ``blend`` as the classical concealer finishes it.

        Returns:
            The int8 ``figures`` ``(holes, 100, 36)``; the ``freedom`` ``(holes, 1, 36)`` that the network has in each
            cell; and the ``features``, ``logits``, ``patches`` and ``corrections`` that its choices are rendered from.
        """
        luma, origin = blend.windows[:, :PATCH], 4 * candidates.centre
        vectors, flows = (candidates.vectors - origin).int(), self._flows(candidates, origin)
        rounded, weights = (luma >> 4).byte(), blend.weights.flatten(2)
        features, summary = gather_features(
            blend.patches, rounded, blend.features, weights, 4 * vectors, flows
        )

        # A slope tells the picture only within about half a pixel, so longer shifts are cut to that.
        own = _mean(vectors.clamp(-_REACH, _REACH), weights)
        gaps = flows[:, :2] - own.unsqueeze(1)
        lengths = gaps.abs().sum(2, keepdim=True, dtype=torch.int32)
        shifts = (64 * gaps).div(lengths + 8, rounding_mode="trunc")
        shown, future, seen = self._future(damaged, holes, candidates, luma)
        template, known = 16 * holes.template[:, :PATCH].short(), holes.boundary[:, :PATCH] > 0
        trend = luma - mix_patches(blend.older, blend.weights)
        pictures = [part.short() for part in (luma, closed[:, :PATCH], trend, template, known, shown, future)]
        corrections, sizes = make_corrections(torch.stack(pictures, 1), shifts)

        # A still scene keeps an error until the next key frame, so there the network's own noise would pile up.
        misfit = ((blend.mismatch - _PERFECT_BOUNDARY).clamp_(min=0) >> 4) + summary[:, _LEAST_TRACK_ERROR]
        change = (sizes[:, TREND:DETAIL] + UNIT).sum(1, dtype=torch.int32) >> 1
        figures = (
            summary[:, 1:],  # The least weight is always near zero.
            sizes,
            self._movement(damaged, holes, candidates, own + 4 * origin.mT),
            self._knowledge(damaged, holes, candidates, seen),
            ((_at_cells(luma) >> 6) - UNIT).to(torch.int8),
        )
        return {
            "figures": torch.cat(figures, 1),
            "freedom": (misfit + change).clamp_(0, FREEDOM).unsqueeze(1),
            "features": features,
            "logits": blend.features[:, :, 0].contiguous(),
            "patches": blend.patches,
            "corrections": corrections,
        }

    def _flows(self, candidates: Candidates, origin: Tensor) -> Tensor:
        """Four expected vectors for each cell, ``(holes, 4, 2, 36)`` in sixteenths of a pixel from ``origin``.

        They are the mean of this frame's vectors nearby; the prediction, corrected by how far it is off at those; and
        the vectors of the frames before and after.
        """
        slots = torch.cat([candidates.voters[:, None, :16], candidates.slots[:, BEST:]], 1)
        slots = slots.sub_(origin.unsqueeze(1)).clamp_(-_REACH, _REACH)
        say = candidates.found[:, SLOT_CANDIDATES] + 2 * candidates.known[:, RECEIVED]
        grid, best = slots[:, 0], slots[:, BEST]
        nearby = _mean(torch.cat([grid, grid - best], 2), say.unsqueeze(2) * self.nearness)
        predictions = (4 * slots[:, BEST:].mT).int().index_select(3, self.slot_of_cell)
        predictions[:, 0] += nearby[:, 2:]
        return torch.cat([nearby[:, None, :2], predictions], 1)

    def _future(
        self, damaged: TrackedFrame, holes: Holes, candidates: Candidates, luma: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The window as it was shown; what the next frame adds to it; and in which quadrants that frame arrived.

        Where the next frame is predicted this is its residual. Where it is intra it shows what was really there.
        """
        following, motion = damaged.following, damaged.next_motion
        if following is None or motion is None:
            return luma, torch.zeros_like(luma), holes.deep.new_zeros(len(holes), 4)
        picture = holes.picture.unsqueeze(1)
        blocks = picture, *(2 * holes.place.unsqueeze(1) + self.quadrants).unbind(2)
        predicted = candidates.slots[:, BEST].unflatten(1, (4, 4))[:, 1:3, 1:3].flatten(1, 2)
        predicted = predicted // (candidates.missed.view(-1, 1, 1) + 1)
        vectors = torch.where(motion.inter[blocks].unsqueeze(2), motion.vectors[blocks], predicted)
        corners = torch.add(holes.corner - 2 * vectors, self.quadrants, alpha=PHASES * _QUADRANT)

        ends = torch.stack([corners, corners + PHASES * (_QUADRANT - 1)], 3) // (PHASES * MACROBLOCK)
        rows, columns = (ends[:, :, axis].clamp(0, side - 1) for axis, side in enumerate(damaged.frame.grid))
        touched = following.lost[picture[..., None, None], rows.unsqueeze(3), columns.unsqueeze(2)]
        seen = ~touched.flatten(2).any(2)
        shown = cut_patches(following.past[0].y, holes.picture, holes.corner, PATCH)[:, 0].short()
        later = cut_patches(following.frame.y, holes.picture, corners, _QUADRANT).unflatten(1, (2, 2))
        residual = (later - to_blocks(shown, _QUADRANT)) * (16 * seen.short()).view(-1, 2, 2, 1, 1)
        return 16 * shown, from_blocks(residual), seen

    def _movement(self, damaged: TrackedFrame, holes: Holes, candidates: Candidates, flow: Tensor) -> Tensor:
        """Nine figures, as logarithms of lengths.

        They tell how near the cell and its source lie to the picture's edge; how fast the cell moves; how far the
        frames before and after disagree there; and how restless the hole and the whole picture are.
        """
        here = (holes.corner.mT >> 3) + self.middles
        places = torch.stack([here, here + (flow >> 4)], 1).unbind(2)
        sides = zip(places, damaged.frame.y.shape[1:], strict=True)
        beyond = torch.maximum(*(torch.maximum(-place, place - side) for place, side in sides))
        disagreement = candidates.slots[:, FIRST:].diff(dim=1).abs_().sum(3)
        drift, unrest = candidates.drift.abs().sum(2), candidates.unrest.sum(2) >> 4
        lengths = (
            (beyond + 8).clamp_(min=0),
            flow.abs() >> 2,
            disagreement.index_select(2, self.slot_of_cell),
            _in_every_cell(torch.cat([drift, unrest, candidates.unsteady.unsqueeze(1) >> 3], 1)),
        )
        return (log2(torch.cat(lengths, 1) + 1).clamp_(max=7 * OCTAVE) >> 4).to(torch.int8)

    def _knowledge(self, damaged: TrackedFrame, holes: Holes, candidates: Candidates, seen: Tensor) -> Tensor:
        """Ten figures: which vectors and pixels the cell has, and in what situation its hole is."""
        vectors = torch.cat([candidates.known, candidates.found[:, None, SLOT_CANDIDATES]], 1)
        # The next frame is known, or not, or the hole lies between its references.
        informed = torch.full_like(candidates.missed, (damaged.following is not None) - damaged.interpolated)
        flags = (
            vectors.index_select(2, self.slot_of_cell),
            seen.index_select(1, self.quadrant_of_cell).unsqueeze(1),
            _at_cells(holes.boundary) > 0,
            _in_every_cell(torch.stack([holes.deep.long(), informed, candidates.missed], 1)),
        )
        return UNIT * torch.cat(flags, 1).to(torch.int8)


def _at_cells(windows: Tensor) -> Tensor:
    """``(holes, 1, 36)``: a luma sample from the middle of each cell."""
    return windows[:, 2:PATCH:4, 2::4].flatten(1).unsqueeze(1)


def _in_every_cell(figures: Tensor) -> Tensor:
    return figures.unsqueeze(2).expand(-1, -1, CELLS**2)


def _mean(vectors: Tensor, weights: Tensor) -> Tensor:
    """``(holes, n, axes)`` quarter pixels under ``(holes, n, 36)`` weights, as ``(holes, axes, 36)`` sixteenths."""
    with torch.autocast(vectors.device.type, enabled=False):
        weights = weights.float()
        return (4 * (vectors.mT.float() @ weights) / (weights.sum(1, keepdim=True) + 1)).round_().int()

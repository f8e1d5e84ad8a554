"""The encoder's choice of vectors."""

import torch
from torch import Tensor, nn

from framemend.codec.block.leaky import is_confined
from framemend.codec.block.refinement import pick, refine, square, vector_bits
from framemend.codec.block.vlc import signed_bits
from framemend.errors import check_choice
from framemend.ops.motion import candidate_costs
from framemend.ops.sad import FORBIDDEN, SadMatcher

_STEPS = {"half": (2,), "quarter": (2, 1)}
_PREDICTIVE_STEPS = [16, 8, 4]
"""In quarter pixels: the three-step search of Koga et al., which here starts from the last frame's vector."""
_ENOUGH = 30
"""The predictive search leaves out a step where the SAD is worth fewer bits than this for each of the step's quarter
pixels. It was chosen on the training clips."""


class MotionSearch(nn.Module):
    """Finds the vectors with the least ``SAD + weight * bits``.

    A full search in whole pixels is refined to half and then quarter pixels. Each block then tries the
    vectors of its neighbours, which are cheap to code: first the even columns, then the odd ones.

    Args:
        search_range: Largest displacement of the full search, in pixels.
        precision: ``half`` or ``quarter``.
        search: ``full``, or ``predictive``: in its place, a few rounds of ever smaller steps from the last vectors,
            which blocks that match well already leave out.
    """

    def __init__(self, search_range: int = 16, precision: str = "quarter", search: str = "full") -> None:
        super().__init__()
        check_choice("precision", precision, tuple(_STEPS))
        check_choice("search", search, ("full", "predictive"))
        self.predictive = search == "predictive"
        self.matcher = SadMatcher(16, search_range)
        self.steps = _STEPS[precision]
        self.shift = self.steps[-1] - 1
        self.span = nn.Buffer(4 * torch.arange(-search_range, search_range + 1), persistent=False)

    def whole(self, current: Tensor, reference: Tensor, previous: Tensor, weight: int) -> Tensor:
        """The search in whole pixels, for a batch of one. The arguments are those of :meth:`forward`."""
        if self.predictive:
            # Whole steps are priced as if vectors were coded in whole pixels, which takes about half the bits.
            start, reach = previous + 2 & ~3, 4 * self.matcher.search_range
            found, _ = refine(
                current, reference, start, start, _PREDICTIVE_STEPS, 2 * weight, _ENOUGH * weight
            )
            return found.clamp(-reach, reach)
        usual = previous.flatten(0, 2).sort(0).values.select(0, previous.numel() // 4)
        down, across = signed_bits(self.span - usual.unsqueeze(1) >> self.shift).unbind(0)
        return 4 * self.matcher(current, reference, penalty=weight * (down.unsqueeze(1) + across)).vectors

    def forward(
        self, current: Tensor, reference: Tensor, previous: Tensor, weight: int, start: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Search uint8 luma.

        Args:
            current: ``(1, height, width)``, the picture to predict.
            reference: ``(streams, height, width)``, the pictures to predict it from.
            previous: int16 ``(streams, rows, columns, 2)``, the last P frame's vectors, or zeros.
            weight: The SAD that one bit is worth.
            start: What :meth:`whole` found; several streams need it.

        Returns:
            Vectors like ``previous``, and their SAD.
        """
        vectors = (
            self.whole(current, reference, previous, weight) if start is None else start.expand_as(previous)
        )
        enough = self.predictive * _ENOUGH * weight
        return refine(current, reference, vectors, previous, list(self.steps), weight, enough)

    def confined(
        self, current: Tensor, reference: Tensor, roi: Tensor, wanted: Tensor, near: Tensor, weight: int
    ) -> tuple[Tensor, Tensor]:
        """Search among the predictions that read only the reference's ROI.

        Args:
            current: As in :meth:`forward`.
            reference: As in :meth:`forward`.
            roi: bool ``(rows, columns)``, of the reference.
            wanted: bool ``(streams, rows, columns)``, the blocks to search for.
            near: The vectors from which these will be predicted.
            weight: As in :meth:`forward`.

        Returns:
            Vectors like ``near``; and bool like ``wanted``, True where one was found.
        """
        current = current.expand_as(reference)
        chosen = wanted.flatten().nonzero().view(-1, 1, 1) % roi.numel()
        allowed = is_confined(roi, chosen, self.span.unsqueeze(1), self.span)
        templates, windows = self.matcher.cut(current, reference)
        match = self.matcher.locate(templates[wanted], windows[wanted], allowed)
        vectors, found = torch.zeros_like(near), torch.zeros_like(wanted)
        vectors[wanted], found[wanted] = 4 * match.vectors, match.cost < FORBIDDEN
        addresses = torch.arange(roi.numel(), device=wanted.device).view(*roi.shape, 1)
        for step in self.steps:
            candidates = square(vectors, step)
            sad = candidate_costs(current, reference, candidates, found)
            costs = sad + weight * vector_bits(candidates - near.unsqueeze(3), self.shift)
            costs = costs.masked_fill(~is_confined(roi, addresses, *candidates.unbind(-1)), FORBIDDEN)
            vectors, _ = pick(candidates, sad, costs)
        return vectors, found

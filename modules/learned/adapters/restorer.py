"""A user's own model as a restorer."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import nn

from framemend.contracts import Restorer
from framemend.errors import check_choice, check_range
from framemend.io.limits import PathLike
from framemend.learned.adapters.concealers import ModelConcealer
from framemend.ops.blocks import enlarge
from framemend.types import MACROBLOCK, Frame, Window


class ModelRestorer(Restorer):
    """Shows a model a window of frames with their masks, and takes the masked pixels of the present one from it.

    A ``btchw`` model gets the frames as in the evaluations of STTN and its successors: the neighbours of the
    present frame in order, and then references from farther off. A ``bchw`` model gets the present frame, and
    behind it as many earlier ones as its setting ``past`` says.

    Args:
        model: As for :class:`~framemend.learned.ModelConcealer`, like the next two and ``**settings``.
        history: The earlier frames in the window.
        lookahead: The later frames, for which the viewer waits.
        neighbours: So many frames on each side of the present one are all shown.
        reference_step: Beyond those, every so many is.
        holes: What the masks mark: ``tainted`` pixels, which are lost or predicted from lost ones, or ``lost`` ones.
    """

    def __init__(
        self,
        model: nn.Module | PathLike | None = None,
        weights: PathLike | None = None,
        arguments: Mapping[str, Any] | None = None,
        history: int = 20,
        lookahead: int = 5,
        neighbours: int = 5,
        reference_step: int = 10,
        holes: str = "tainted",
        **settings: Any,
    ) -> None:
        super().__init__()
        for name, frames in ("history", history), ("lookahead", lookahead), ("neighbours", neighbours):
            check_range(name, frames, 0, 300, whole=True)
        check_range("reference_step", reference_step, 1, 300, whole=True)
        check_choice("holes", holes, ("tainted", "lost"))
        self.concealer = ModelConcealer(model, weights, arguments, **settings)
        self._video = self.concealer.adapter.rules.layout == "btchw"
        self.history, self.lookahead = (history, lookahead) if self._video else (self.concealer.history, 0)
        self.neighbours, self.reference_step, self.holes = neighbours, reference_step, holes

    def warnings(self) -> Iterator[str]:
        """What the user should know before a long run."""
        return self.concealer.warnings()

    @torch.no_grad()
    def forward(self, window: Window) -> Frame:
        present, count, channels = window.present, len(window.frames), self.concealer.channels
        local, distant = [max(present - age, 0) for age in range(self.history + 1)], []
        if self._video:
            local = [n for n in range(count) if abs(n - present) <= self.neighbours]
            distant = [n for n in range(count) if n not in local and (n - present) % self.reference_step == 0]
        shown = local + distant
        masks = [
            window.tainted[n] if self.holes == "tainted" else enlarge(window.frames[n].lost, MACROBLOCK)
            for n in shown
        ]
        place, frame = local.index(present), window.frames[present].frame
        pictures = [channels.of(window.frames[n].frame) for n in shown]
        filled = channels.frame(self.concealer.adapter.fill(pictures, masks, place, len(local)), frame)
        chroma = masks[place][:, ::2, ::2] | masks[place][:, 1::2, 1::2]
        return Frame(*map(torch.where, (masks[place], chroma, chroma), filled.planes, frame.planes))

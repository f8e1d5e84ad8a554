"""One concealer for intra frames and another for predicted ones."""

from torch import nn

from framemend.types import Concealer, DamagedFrame, Frame


class FrameTypeConcealer(nn.Module):
    """Hands each frame to one of two concealers.

    Args:
        intra: For frames that have no vectors.
        inter: For all others.
    """

    def __init__(self, intra: Concealer, inter: Concealer) -> None:
        super().__init__()
        self.intra, self.inter = intra, inter
        self.history = max(getattr(concealer, "history", 2) for concealer in (intra, inter))

    def forward(self, damaged: DamagedFrame) -> Frame:
        return (self.intra if damaged.motion is None else self.inter)(damaged)

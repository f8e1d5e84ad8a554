"""One concealer for intra frames and another for predicted ones."""

from framemend.compat.stages import as_concealer
from framemend.contracts import Concealer, overrides
from framemend.types import AnyConcealer, DamagedFrame, Frame


class FrameTypeConcealer(Concealer):
    """Hands each frame to one of two concealers.

    Args:
        intra: For frames that have no vectors.
        inter: For all others.
    """

    def __init__(self, intra: AnyConcealer, inter: AnyConcealer) -> None:
        super().__init__()
        self.intra, self.inter = intra, inter
        self.history = max(as_concealer(concealer).history for concealer in (intra, inter))

    def forward(self, damaged: DamagedFrame) -> Frame:
        return (self.intra if damaged.motion is None else self.inter)(damaged)

    def amend(self, previous: DamagedFrame | None, damaged: DamagedFrame) -> DamagedFrame:
        """``inter`` looks at intra frames too, to carry its motion across them, unless ``intra`` does that itself."""
        intra, inter = as_concealer(self.intra), as_concealer(self.inter)
        own = damaged.motion is None and overrides(intra, Concealer, "amend")
        return (intra if own else inter).amend(previous, damaged)

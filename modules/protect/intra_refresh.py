"""Gradual refresh in place of key frames."""

from framemend.errors import check_range
from framemend.protect.protection import Protection, SenderState
from framemend.types import EncoderControl


class IntraRefresh(Protection):
    """Moves a band of intra blocks across the picture, which sweeps errors away with no peak in the rate.

    Args:
        period: The frames that the band takes to cross the picture.
    """

    name = "intra_refresh"
    reads_losses = False

    def __init__(self, period: int = 10) -> None:
        super().__init__()
        check_range("period", period, 2, 10**4, whole=True)
        self.period = period

    def before_encode(self, state: SenderState) -> EncoderControl:
        return self(state)

    def forward(self, knowledge: SenderState) -> EncoderControl:
        return EncoderControl(refresh_period=self.period)

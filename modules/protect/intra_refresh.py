"""Gradual refresh in place of key frames."""

from torch import nn

from framemend.errors import check_range
from framemend.types import Decisions, Knowledge


class IntraRefresh(nn.Module):
    """Moves a band of intra blocks across the picture, which sweeps errors away with no peak in the rate.

    Args:
        period: The frames that the band takes to cross the picture.
    """

    def __init__(self, period: int = 10) -> None:
        super().__init__()
        check_range("period", period, 2, 10**4, whole=True)
        self.period = period

    def forward(self, knowledge: Knowledge) -> Decisions:
        return Decisions(refresh_period=self.period)

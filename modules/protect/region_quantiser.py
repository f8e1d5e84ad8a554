"""Spending bits where the viewer looks."""

import torch

from framemend.errors import InputError, check_range
from framemend.protect.protection import Protection, SenderState
from framemend.types import LARGEST_QP_OFFSET, EncoderControl, Region


class RegionQuantiser(Protection):
    """Gives each region a quantiser of its own.

    The offsets are on H.264's scale: -6 halves the quantiser's step, and 6 doubles it.

    Args:
        face: The offset of the region of interest.
        shoulder: That of the shoulders, where the ``roi`` stage marks any.
        background: That of everything else.
    """

    name = "region_quantiser"
    reads_losses = False

    def __init__(self, face: int = -4, shoulder: int = 0, background: int = 0) -> None:
        super().__init__()
        offsets = {Region.FACE: face, Region.SHOULDER: shoulder, Region.BACKGROUND: background}
        for region, offset in offsets.items():
            check_range(region.name.lower(), offset, -LARGEST_QP_OFFSET, LARGEST_QP_OFFSET, whole=True)
        self.offsets = [offsets[region] for region in Region]

    def before_encode(self, state: SenderState) -> EncoderControl:
        return self(state)

    def forward(self, knowledge: SenderState) -> EncoderControl:
        if knowledge.regions is None:
            raise InputError("region_quantiser needs a region of interest. Set roi=box or roi=auto.")
        return EncoderControl(qp_offsets=torch.tensor(self.offsets)[knowledge.regions.long()])

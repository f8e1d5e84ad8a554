"""The sending end of a link."""

from dataclasses import dataclass

import torch
from torch import nn

from framemend.link.footage import Footage, Roi
from framemend.link.spool import Spool
from framemend.types import Codec, SentFrame, Traffic


@dataclass(frozen=True, eq=False)
class Stream:
    """A coded clip that all trials share: what coded it, its frames, and their packets as a channel sees them."""

    codec: Codec
    frames: Spool[SentFrame]
    traffic: Traffic


class Sender(nn.Module):
    """Finds the region of interest and codes the clip."""

    def __init__(self, codec: Codec, roi: Roi | None = None) -> None:
        super().__init__()
        self.roi, self.codec = roi, codec

    def forward(self, footage: Footage, device: torch.device) -> Stream:
        def code() -> Stream:
            pictures = (item.frame for item in footage.on(device))
            frames = zip(pictures, footage.regions(self.roi, device), strict=True)
            sent = Spool(self.codec.send(frames, footage.info))
            return Stream(self.codec, sent, Traffic.of([frame.packets for frame in sent]))

        return footage.once((self.codec, self.roi), code)

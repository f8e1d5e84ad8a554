"""The receiving end of a link."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from framemend.link.network import Transmission
from framemend.types import Concealer, DecodedFrame, Frame, Picture, VideoInfo


@dataclass(frozen=True)
class Shown:
    """One frame as the viewer of each trial sees it.

    Attributes:
        number: The frame's index.
        decoded: The receiver's output, padded to whole macroblocks.
        original: The source picture, a batch of one, padded likewise.
        info: The clip's.
    """

    number: int
    decoded: DecodedFrame
    original: Frame
    info: VideoInfo

    @property
    def frame(self) -> Picture:
        """The pictures on the screens, at their true size."""
        return self.decoded.frame.crop(self.info.height, self.info.width)

    @property
    def source(self) -> Picture:
        """The picture that was sent, at its true size."""
        return self.original.crop(self.info.height, self.info.width)

    @property
    def lost(self) -> Tensor:
        """bool ``(trials, rows, columns)``, the macroblocks that did not arrive in time."""
        return self.decoded.lost


class Receiver(nn.Module):
    """Decodes what arrived, with the concealer in the loop."""

    def __init__(self, concealer: Concealer | None = None) -> None:
        super().__init__()
        self.concealer = concealer

    def forward(self, transmission: Transmission, device: torch.device) -> Iterator[Shown]:
        footage, sent = transmission.footage, zip(transmission.frames, transmission.lost, strict=True)
        decoded = transmission.codec.receive(sent, footage.info, self.concealer, device)
        for number, (frame, source) in enumerate(zip(decoded, footage.on(device), strict=True)):
            yield Shown(number, frame, source.frame, footage.info)

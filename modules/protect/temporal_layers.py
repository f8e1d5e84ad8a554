"""Two temporal layers."""

from collections.abc import Iterable
from dataclasses import replace

import torch

from framemend.errors import check_range
from framemend.network import PacketGroup
from framemend.protect.protection import Call, Protection, SenderState
from framemend.types import EncoderControl

_HEADER_BITS = 16
"""Each packet has the layer's index and the count of base frames (RFC 7741, section 4.2)."""


class TemporalLayers(Protection):
    """Makes every second frame discardable: no frame predicts from it, so its loss spoils that frame alone.

    Repairs can then go to the base layer. With a codec that has no layers, it does nothing.

    Args:
        qp_offset: How much coarser the discardable frames are, on H.264's scale. The bits that this saves make up for
            the base frames' longer way to their reference.
    """

    name = "temporal_layers"
    reads_losses = False

    def __init__(self, qp_offset: int = 3) -> None:
        super().__init__()
        check_range("qp_offset", qp_offset, 0, 12, whole=True)
        self.qp_offset, self._without_layers = qp_offset, set[str]()

    def notes(self) -> Iterable[str]:
        return [
            f"{name} has no temporal layers, so each frame is a reference." for name in self._without_layers
        ]

    def start(self, call: Call) -> None:
        self._has_layers = call.codec.has_layers
        self._without_layers.update([] if self._has_layers else [call.codec.name])

    def before_encode(self, state: SenderState) -> EncoderControl:
        if not self._has_layers:
            return EncoderControl()
        is_upper = bool(state.number % 2)
        return EncoderControl(discardable=torch.tensor([is_upper]), frame_offset=self.qp_offset * is_upper)

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        has_header = self._has_layers and packets.carries_frame
        return [replace(packets, extra_bits=packets.extra_bits + _HEADER_BITS) if has_header else packets]

"""Both ends of a link that carries a video object: its shape, and its texture where there is a codec."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.codec.block.vlc import unsigned_bits
from framemend.compat.stages import as_concealer
from framemend.contracts import Codec, Concealer
from framemend.errors import InputError
from framemend.ops.blocks import to_blocks
from framemend.shape.patches import opaque_counts
from framemend.shape.records import ConcealedShape, ShapeConcealer, erase_shape
from framemend.types import (
    MACROBLOCK,
    AnyConcealer,
    DamagedFrame,
    Frame,
    Packets,
    Queue,
    SentFrame,
    SourceFrame,
    VideoInfo,
)

Packetizer = Callable[[Queue], Tensor]

HEADER_BITS = 32
"""What opens a packet that carries shape alone."""

_GAP_ORDER = 3


def bounding_box(alpha: Tensor) -> Tensor:
    """The smallest rectangle of macroblocks that holds each object, as bool ``(batch, rows, columns)``."""

    def span(used: Tensor) -> Tensor:
        return (used.cumsum(1) > 0) & (used.flip(1).cumsum(1).flip(1) > 0)

    occupied = opaque_counts(alpha) > 0
    return span(occupied.any(2))[:, :, None] & span(occupied.any(1))[:, None]


def shape_bits(blocks: Tensor) -> Tensor:
    """The size of bool ``(n, 16, 16)`` macroblocks in a lossless code that needs no other macroblock.

    A corner is a pixel that has an odd number of opaque pixels among itself and its three neighbours above
    and to the left. The code holds the number of corners and the raster gaps before them, all in Exp-Golomb.
    """
    padded = functional.pad(blocks, (1, 0, 1, 0))
    corners = (blocks ^ padded[:, 1:, :-1] ^ padded[:, :-1, 1:] ^ padded[:, :-1, :-1]).flatten(1)
    block, place = corners.nonzero().unbind(1)
    first = block.diff(prepend=block.new_full((1,), -1)) > 0
    gaps = torch.where(first, place, place - place.roll(1) - 1)
    return unsigned_bits(corners.sum(1)).index_add_(0, block, unsigned_bits(gaps, _GAP_ORDER)).long()


@dataclass(frozen=True)
class SentObject:
    """One plane of a video object, on the CPU.

    Attributes:
        alpha: bool ``(1, height, width)``.
        packets: The layout of its bounding box; ``index`` is -1 outside. An empty plane has no packets.
        texture: The coded picture, or None.
    """

    alpha: Tensor
    packets: Packets
    texture: SentFrame | None

    def blocks(self, lost: Tensor) -> Tensor:
        """The bool ``(trials, rows, columns)`` macroblocks that go with ``(trials, packets)`` losses."""
        return functional.pad(lost, (0, 1))[:, self.packets.index]


class ObjectLink(nn.Module):
    """Packs the macroblocks of each plane's bounding box in raster order, and conceals them in a loop.

    Shape is coded afresh in each plane. A lost packet takes both the shape and the texture of its
    macroblocks. The picture round the object stands in for MPEG-4's padding: outside the box it always
    arrives, and in a macroblock with no opaque pixel it costs no bits.

    Args:
        packetizer: Cuts the box into packets.
        codec: Takes a ``packetizer`` and builds the block codec of the texture; None sends shape alone.
    """

    def __init__(self, packetizer: Packetizer, codec: Callable[..., Codec] | None = None) -> None:
        super().__init__()
        if not callable(packetizer):
            raise InputError("A video object needs a packetizer, such as packetizer=row.")
        self.packetizer, self._codec = packetizer, codec

    def send(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[SentObject]:
        """Code and pack frames that have masks."""
        planes: list[Tensor] = []
        layouts: list[Packets] = []

        def pictures() -> Iterator[tuple[Frame, None]]:
            for source in frames:
                if source.mask is None:
                    raise InputError(
                        f"{info.name} has no object masks. Give source.masks=FOLDER or source.masks=alpha."
                    )
                planes.append(source.mask[None].cpu())
                yield source.frame, None

        def pack(queue: Queue) -> Tensor:
            layouts.append(layout := self._layout(planes[-1], queue))
            return (layout.index % (len(layout) + 1)).flatten()[queue.address]

        if self._codec is None:
            for _ in pictures():
                yield SentObject(planes[-1], self._layout(planes.pop(), None), None)
        else:
            for texture in self._codec(packetizer=pack).send(pictures(), info):
                yield SentObject(planes.pop(), layouts.pop(), texture)

    def _layout(self, alpha: Tensor, texture: Queue | None) -> Packets:
        box, tiles = bounding_box(alpha)[0], to_blocks(alpha, MACROBLOCK)[0]
        index, address = torch.full(box.shape, -1), box.flatten().nonzero()[:, 0]
        if not len(address):
            return Packets(index, address, address.bool())
        own = torch.zeros_like(index).masked_scatter_(box, shape_bits(tiles[box])).flatten()

        def price(order: Tensor) -> tuple[Tensor, Tensor]:
            if texture is None:
                return own[order], own[order] + HEADER_BITS
            following, opening = texture.price(order)
            visible = own[order] > 1
            return own[order] + following * visible, own[order] + torch.where(visible, opening, HEADER_BITS)

        grid = int(box.any(1).sum()), int(box.any(0).sum())
        index[box] = packet = self.packetizer(Queue(address, torch.arange(len(address)), None, grid, price))
        following, opening = price(address)
        opens = packet.diff(prepend=packet.new_full((1,), -1)) != 0
        bits = packet.new_zeros(int(packet.max()) + 1)
        bits.index_add_(0, packet, torch.where(opens, opening, following))
        return Packets(index, (bits + 7) // 8 * 8, torch.ones_like(bits, dtype=torch.bool))

    def receive(
        self,
        sent: Iterable[tuple[SentObject, Tensor]],
        info: VideoInfo,
        concealer: ShapeConcealer,
        texture_concealer: AnyConcealer | None = None,
        device: torch.device | str = "cpu",
    ) -> Iterator[tuple[ConcealedShape, Tensor]]:
        """Decode planes, each with its bool ``(trials, packets)`` losses.

        Args:
            sent: What :meth:`send` gave.
            info: As for :meth:`send`.
            concealer: Sees the previous concealed object, so that errors propagate.
            texture_concealer: Fills the texture wherever ``concealer`` does not.
            device: Where the work is done.

        Yields:
            The concealed objects, and their lost macroblocks as bool ``(trials, rows, columns)``.
        """
        loop = _ObjectLoop(concealer, texture_concealer)

        def textures() -> Iterator[tuple[SentFrame, Tensor]]:
            for item, lost in sent:
                assert item.texture is not None
                loop.alpha = item.alpha.to(device)
                yield item.texture, functional.pad(lost, (0, 1))

        if self._codec is None:
            for item, lost in sent:
                blocks = item.blocks(lost).to(device)
                loop.alpha = item.alpha.to(device)
                yield loop.step(blocks, None), blocks
        else:
            codec = self._codec(packetizer=self.packetizer).to(device)
            for decoded in codec.receive(textures(), info, loop, torch.device(device)):
                assert loop.past is not None
                yield loop.past, decoded.lost


class _ObjectLoop:
    """The concealer that the texture's decoder sees. It holds the past, so that shape concealers need none."""

    alpha: Tensor

    def __init__(self, concealer: ShapeConcealer, texture_concealer: AnyConcealer | None) -> None:
        self.concealer, self.texture_concealer = concealer, texture_concealer
        self.history = (Concealer if texture_concealer is None else as_concealer(texture_concealer)).history
        self.past: ConcealedShape | None = None

    def __call__(self, damaged: DamagedFrame) -> Frame:
        texture = self.step(damaged.lost, damaged).texture
        assert texture is not None
        return texture

    def step(self, lost: Tensor, picture: DamagedFrame | None) -> ConcealedShape:
        damaged = erase_shape(self.alpha, lost, picture.frame if picture else None, self.past)
        shape = self.concealer(damaged)
        if not (
            isinstance(shape, ConcealedShape)
            and shape.alpha.shape == damaged.alpha.shape
            and shape.alpha.dtype == torch.bool
        ):
            raise InputError(
                f"{type(self.concealer).__name__} must return a ConcealedShape whose alpha is bool "
                f"{tuple(damaged.alpha.shape)}, as large as its input."
            )
        if picture is not None and shape.texture is None:
            texture = self.texture_concealer(picture) if self.texture_concealer else picture.frame
            shape = ConcealedShape(shape.alpha, texture, shape.shares, shape.curves)
        self.past = shape
        return shape

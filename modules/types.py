"""The records that stages exchange.

Pictures are padded to whole macroblocks. Vectors are ``(dy, dx)`` and point from a block of the current
frame to its match in the reference frame.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from framemend.compat.names import former_names

MACROBLOCK = 16
"""Side of a macroblock, in luma pixels."""

GREY = 128
"""The value of every plane where nothing at all is known."""

LARGEST_QP_OFFSET = 24
"""How far a macroblock's quantiser may be from its frame's, on H.264's scale: a factor of 16."""

LONG_TERM_SLOTS = 2
"""How many pictures a codec with long-term references keeps beside the latest, as VP8's golden and alternate frame."""

DRIFT_CELL = 4
"""The side of the squares of luma pixels over which :attr:`EncoderControl.drift` is summed."""


class Picture(NamedTuple):
    """A batch of 8-bit 4:2:0 pictures at their true size, each plane uint8 ``(batch, height, width)``."""

    y: Tensor
    u: Tensor
    v: Tensor


@dataclass(frozen=True)
class Frame:
    """A batch of 8-bit 4:2:0 pictures.

    Attributes:
        y: uint8 ``(batch, height, width)``; both sides are multiples of 16.
        u: uint8 ``(batch, height / 2, width / 2)``.
        v: As ``u``.
    """

    y: Tensor
    u: Tensor
    v: Tensor

    def __post_init__(self) -> None:
        if self.y.ndim != 3 or self.y.shape[1] % MACROBLOCK or self.y.shape[2] % MACROBLOCK:
            raise ValueError(
                f"y must be (batch, height, width) in multiples of 16, not {tuple(self.y.shape)}"
            )
        batch, height, width = self.y.shape
        if not self.u.shape == self.v.shape == (batch, height // 2, width // 2):
            raise ValueError(
                f"u and v must be {(batch, height // 2, width // 2)}, "
                f"not {tuple(self.u.shape)} and {tuple(self.v.shape)}"
            )
        if not self.y.dtype == self.u.dtype == self.v.dtype == torch.uint8:
            raise ValueError(f"planes must be uint8, not {self.y.dtype}, {self.u.dtype} and {self.v.dtype}")

    @classmethod
    def grey(cls, batch: int, height: int, width: int, device: torch.device | str = "cpu") -> Frame:
        """Mid-grey pictures."""
        sizes = [(batch, height // scale, width // scale) for scale in (1, 2, 2)]
        return cls(*(torch.full(size, GREY, dtype=torch.uint8, device=device) for size in sizes))

    @classmethod
    def cat(cls, frames: Sequence[Frame]) -> Frame:
        """Join batches."""
        return cls(*(torch.cat(planes) for planes in zip(*(f.planes for f in frames), strict=True)))

    @property
    def planes(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.y, self.u, self.v

    @property
    def batch(self) -> int:
        return self.y.shape[0]

    @property
    def grid(self) -> tuple[int, int]:
        """Rows and columns of macroblocks."""
        return self.y.shape[1] // MACROBLOCK, self.y.shape[2] // MACROBLOCK

    def map(self, function: Callable[[Tensor], Tensor]) -> Frame:
        """Apply ``function`` to each plane."""
        return Frame(*map(function, self.planes))

    def to(self, device: torch.device | str) -> Frame:
        return self.map(lambda plane: plane.to(device))

    def expand(self, batch: int) -> Frame:
        """View a batch of one as ``batch`` pictures."""
        return self.map(lambda plane: plane.expand(batch, -1, -1))

    def crop(self, height: int, width: int) -> Picture:
        """A view without the padding."""
        chroma = (plane[:, : (height + 1) // 2, : (width + 1) // 2] for plane in (self.u, self.v))
        return Picture(self.y[:, :height, :width], *chroma)

    def where(self, chosen: Tensor, other: Frame) -> Frame:
        """These pictures for the bool ``(batch,)`` that are ``chosen``, and those of ``other`` for the rest."""
        mask = chosen.view(-1, 1, 1).to(self.y.device)
        return Frame(*(torch.where(mask, *pair) for pair in zip(self.planes, other.planes, strict=True)))

    def select(self, index: int) -> Frame:
        """One picture, as a batch of one."""
        return self.map(lambda plane: plane[index].unsqueeze(0))


@dataclass(frozen=True)
class Motion:
    """The vectors and modes that the receiver knows, one for each 8x8 luma block.

    Attributes:
        vectors: int16 ``(batch, height / 8, width / 8, 2)``, in quarter pixels; zero where not ``inter``.
        inter: bool ``(batch, height / 8, width / 8)``, False where the block is intra-coded or lost.
    """

    vectors: Tensor
    inter: Tensor

    def where(self, kept: Tensor) -> Motion:
        """The motion of the blocks that are marked in a bool mask like ``inter``."""
        inter = self.inter & kept
        # Each vector as one int32, as a mask that is broadcast over its two parts does not vectorise.
        packed = self.vectors.contiguous().view(torch.int32).squeeze(3) * inter
        return Motion(packed.unsqueeze(3).view(torch.int16), inter)


@dataclass(frozen=True)
class DamagedFrame:
    """All that a concealer may know. :func:`framemend.erase` makes one.

    Attributes:
        frame: The decoded pictures, with zero in every plane of a lost macroblock.
        lost: bool ``(batch, rows, columns)`` of macroblocks, True where lost.
        past: Earlier concealed frames, newest first; empty at the start of a clip.
        motion: The received vectors of this frame; None in an intra frame or where the codec has none.
        past_motion: The received vectors of the latest earlier frame that had any, or None.
        future: In a B frame, the concealed frames that are shown after it, nearest first.
        past_distances: In a stream with B frames, how many frames before this one each of ``past`` is shown. It is
            empty in any other stream. ``motion`` and ``past_motion`` are scaled to span the first distance.
        future_distances: Likewise, how many frames after this one each of ``future`` is shown.
        future_motion: As ``motion``, but into the first of ``future``; None where there is no such frame.
        inferred_motion: Vectors into the first of ``past`` for lost blocks too, as they follow from those of the frame
            that is sent next. It is None unless the stream has B frames, which leave the time to wait for that one.
        next_offset: How many frames after this one that frame is shown. It is negative for a B frame before this one.
    """

    frame: Frame
    lost: Tensor
    past: tuple[Frame, ...] = ()
    motion: Motion | None = None
    past_motion: Motion | None = None
    future: tuple[Frame, ...] = field(default=(), kw_only=True)
    past_distances: tuple[int, ...] = field(default=(), kw_only=True)
    future_distances: tuple[int, ...] = field(default=(), kw_only=True)
    future_motion: Motion | None = field(default=None, kw_only=True)
    inferred_motion: Motion | None = field(default=None, kw_only=True)
    next_offset: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        expected = (self.frame.batch, *self.frame.grid)
        if self.lost.shape != expected or self.lost.dtype != torch.bool:
            raise ValueError(f"lost must be bool {expected}, not {self.lost.dtype} {tuple(self.lost.shape)}")


AnyConcealer = Callable[[DamagedFrame], Frame]
"""A :class:`framemend.Concealer`, or a plain function in its place."""


@dataclass(frozen=True)
class Origin:
    """What was done to a file's pictures to make a clip, so that a stream coded from that file can follow.

    Attributes:
        start: The frames that were left out at the beginning.
        step: The distance between the frames that were taken.
        scaled: Whether the pictures were resized.
        transposed: Whether rows and columns were swapped to set the pictures upright.
        flipped: The axes that were reversed after that: 0 for the rows and 1 for the columns.
    """

    start: int = 0
    step: int = 1
    scaled: bool = False
    transposed: bool = False
    flipped: tuple[int, ...] = ()


@dataclass(frozen=True)
class VideoInfo:
    """What holds for a whole clip. ``width`` and ``height`` are the true size, before padding."""

    name: str
    width: int
    height: int
    fps: float
    full_range: bool = False
    matrix: str = "bt601"
    origin: Origin = field(default=Origin(), compare=False, repr=False)

    @property
    def grid(self) -> tuple[int, int]:
        """Rows and columns of macroblocks."""
        return -(-self.height // MACROBLOCK), -(-self.width // MACROBLOCK)


@dataclass(frozen=True)
class SourceFrame:
    """One picture of a clip with its labels.

    Attributes:
        frame: A batch of one, padded by repeating its last row and column.
        mask: bool, as large as ``frame.y[0]``, True inside the object; None without masks.
        faces: float32 ``(faces, 4)`` as x, y, width, height in pixels; None where the frame has no label.
    """

    frame: Frame
    mask: Tensor | None = None
    faces: Tensor | None = None


class Region(IntEnum):
    """What a macroblock shows. ``FACE`` is the region of interest, whatever marked it."""

    BACKGROUND = 0
    SHOULDER = 1
    FACE = 2


@dataclass(frozen=True)
class Queue:
    """Macroblocks of one frame that wait to be packed, in sending order and on the CPU.

    A packetizer maps a queue to int64 ``(len(queue),)``: the packet of each macroblock, counted from zero.

    Attributes:
        address: int64, the raster index of each macroblock.
        position: int64, ascending, its place in the scan of the whole frame.
        region: uint8, its :class:`Region`; None where the link has no region of interest.
        grid: Rows and columns of macroblocks in the frame.
        price: Maps addresses in sending order to two int64 tensors: the bits that each macroblock takes
            after the one before it, and the bits that it takes, header included, when it opens a packet.
    """

    address: Tensor
    position: Tensor
    region: Tensor | None
    grid: tuple[int, int]
    price: Callable[[Tensor], tuple[Tensor, Tensor]]

    def __len__(self) -> int:
        return len(self.address)

    def subset(self, keep: Tensor) -> Queue:
        """The macroblocks marked in a bool mask."""
        region = None if self.region is None else self.region[keep]
        return Queue(self.address[keep], self.position[keep], region, self.grid, self.price)


@dataclass(frozen=True)
class Packets:
    """How one frame travels. All tensors are on the CPU.

    Attributes:
        index: int64 ``(rows, columns)``, the packet of each macroblock; packets count in sending order. It is
            empty where the packets carry something else than macroblocks.
        bits: int64 ``(packets,)``, sizes with all of the codec's headers.
        roi: bool ``(packets,)``, True where a packet carries part of the region of interest.
        header_bytes: How much of the network's headers each size counts already, such as RTP's 12 bytes.
        recovery: bool ``(streams,)``, True where the frame predicts from a long-term slot alone. The link sets it.
    """

    index: Tensor
    bits: Tensor
    roi: Tensor
    header_bytes: int = 0
    recovery: Tensor | None = None

    def __len__(self) -> int:
        return self.bits.shape[-1]

    @classmethod
    def of_sizes(cls, bits: Tensor | Sequence[float]) -> Packets:
        """Packets that belong to no macroblocks. Their ``(packets,)`` bits are rounded up to whole bytes."""
        octets = (torch.as_tensor(bits).detach().cpu().double() / 8).ceil().clamp_min(1).long()
        return cls(octets.new_zeros(0, 0), 8 * octets, torch.zeros_like(octets, dtype=torch.bool))

    @property
    def has_macroblocks(self) -> bool:
        """Whether ``index`` tells the packet of each macroblock."""
        return bool(self.index.numel())

    @classmethod
    def stack(cls, streams: Sequence[Packets]) -> Packets:
        """One frame of several streams, along a new first dimension. Packets of zero bits fill the short ones."""
        bits, roi = (pad_sequence([getattr(p, name) for p in streams], True) for name in ("bits", "roi"))
        header_bytes = max(packets.header_bytes for packets in streams)
        return cls(torch.stack([packets.index for packets in streams]), bits, roi, header_bytes)


@dataclass(frozen=True)
class Traffic:
    """The packets of a whole clip as a channel sees them, in sending order and on the CPU.

    Attributes:
        frame: int64 ``(packets,)``, each packet's frame, ascending.
        bits: int64 ``(packets,)``.
        roi: bool ``(packets,)``.
        parity: bool ``(packets,)``, True for the packets of an erasure code; None where there is none.
    """

    frame: Tensor
    bits: Tensor
    roi: Tensor
    parity: Tensor | None = None

    def __len__(self) -> int:
        return len(self.bits)


@dataclass(frozen=True)
class SentFrame:
    """One coded frame.

    Attributes:
        packets: Its layout.
        payload: Whatever its codec needs to decode it; must be picklable.
        key: bool ``(streams,)`` on the CPU, True for a key frame; None where the codec does not say.
        skipped: Likewise, True where nothing was coded: its one packet has no bits, and the picture before stays.
        number: The frame of the clip that it shows, where a codec with B frames sends them in another order.
    """

    packets: Packets
    payload: Any
    key: Tensor | None = None
    skipped: Tensor | None = None
    number: int | None = None


@dataclass(frozen=True)
class DecodedFrame:
    """One frame of every trial, as the viewer sees it.

    Attributes:
        frame: The pictures after concealment.
        lost: bool ``(trials, rows, columns)``, the macroblocks that did not arrive.
        shares: Counts behind further metrics, as ``name: (part, whole)``, each ``(trials,)``. A study sums
            both over the clip and reports their ratio.
        motion: The received vectors; None in an intra frame or where the decoder has none.
        tainted: bool ``(trials, height, width)``, the pixels that are lost or predicted from lost ones; None
            unless the receiver follows them.
        held: bool ``(trials,)``, True where an earlier frame is shown in its place; None unless the receiver freezes.
        references: In a stream with B frames, the vectors into each frame that this one predicts from, by how many
            frames later that one is shown. ``motion`` is then scaled to span one frame.
    """

    frame: Frame
    lost: Tensor
    shares: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)
    motion: Motion | None = None
    tainted: Tensor | None = None
    held: Tensor | None = None
    references: dict[int, Motion] | None = None


@dataclass(frozen=True)
class Window:
    """All that a restorer may know: a run of decoded frames round the one that it is to mend.

    Attributes:
        frames: Oldest first, as the decoder and its concealer left them.
        tainted: For each frame, bool ``(trials, height, width)``: lost, or predicted from lost pixels.
        present: The index of the frame to mend. The window is shorter at both ends of a clip.
    """

    frames: tuple[DecodedFrame, ...]
    tainted: tuple[Tensor, ...]
    present: int


@dataclass(frozen=True)
class EncoderControl:
    """What the protections ask of the encoder for one frame. None leaves the choice to the encoder.

    The sender makes one stream for each trial where a protection steers it by feedback, and otherwise one for all.
    A first dimension of 1 serves all streams.

    Attributes:
        key: bool ``(streams,)`` on the CPU, True where the frame must be a key frame.
        refresh_period: The frames in which a moving band of intra blocks crosses the picture. It is the
            same throughout a clip.
        qp_offsets: int64 ``(rows, columns)`` or ``(streams, rows, columns)`` on the CPU, added to each macroblock's
            quantiser on H.264's scale, where 6 doubles the step. It is given for all frames of a clip or for none.
        reference: The picture that each stream predicts from, in place of the encoder's own reconstruction.
        drift: int64 ``(streams, height / 4, width / 4)``, the squared error that a prediction takes over from
            each cell of the reference.
        intra: bool ``(streams, rows, columns)`` on the CPU, the macroblocks that must be coded intra. This,
            ``reference`` and ``drift`` need a codec whose ``takes_reference`` is True.
        kbps: A number or ``(streams,)``, the encoder's bit rate from this frame on. The sender meets it through
            ``qp_offsets``, so it must be given for the first frame.
        skip: bool ``(streams,)`` on the CPU, True where the encoder may send nothing in place of this
            frame. The sender sets it when the coarsest quantiser cannot meet ``kbps``.
        predict_from: int64 ``(streams,)`` on the CPU: 0 to predict from the latest reference picture, and 1 or 2 to
            predict from that long-term slot alone. A key frame fills both slots.
        store_in: Likewise, the slot that this frame replaces, or 0 for none. These two are given together, from the
            first frame on, to a codec that ``has_long_term``.
    """

    key: Tensor | None = None
    refresh_period: int | None = None
    qp_offsets: Tensor | None = None
    reference: Frame | None = None
    drift: Tensor | None = None
    intra: Tensor | None = None
    kbps: Tensor | float | None = None
    skip: Tensor | None = None
    predict_from: Tensor | None = None
    store_in: Tensor | None = None

    def __or__(self, later: EncoderControl) -> EncoderControl:
        """Both together. Key frames and intra blocks add up, and of any other choice the ``later`` one holds."""
        chosen = {name: value for name, value in vars(later).items() if value is not None}
        for name in chosen.keys() & {"key", "intra"}:
            if vars(self)[name] is not None:
                chosen[name] = chosen[name] | vars(self)[name]
        return replace(self, **chosen)


if not TYPE_CHECKING:
    __getattr__ = former_names(__name__)

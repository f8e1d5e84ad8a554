"""Protection of motion vectors by data embedding (PMVDE; Yin, Wu and Liu).

The encoder passes each frame through a :class:`.parity_sending.ParitySender`. The decoder takes its frames from
:meth:`VectorParity.hold`, and lets each one's :class:`Recovery` mend it before concealment.
"""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

from framemend.codec.block.bits import BadBits, BitReader, unsigned
from framemend.codec.block.decoder import Decoder
from framemend.codec.block.hiding import CoefficientHiding
from framemend.codec.block.parity_codes import ModuloTwoCode, Protected, ReedSolomonCode
from framemend.codec.block.parser import place
from framemend.codec.block.symbols import Mode, Predictors
from framemend.codec.block.syntax import FrameFormat
from framemend.errors import InputError, check_choice, check_range
from framemend.ops.blocks import enlarge, paste
from framemend.types import Frame, Motion, Packets

Item = TypeVar("Item")


@dataclass(frozen=True)
class Arrival(Generic[Item]):
    """One frame as it reaches the receiver. All tensors are on the CPU.

    Attributes:
        item: Whatever the decoder wants back when the frame's turn comes.
        form: The frame's format.
        predictors: Its modes and vectors.
        packets: Its layout.
        carrier: Its levels if it carries parity, else None.
        lost: bool ``(trials, packets)``.
    """

    item: Item
    form: FrameFormat
    predictors: Predictors
    packets: Packets
    carrier: Tensor | None
    lost: Tensor


@dataclass(frozen=True)
class Recovery:
    """What came back of one frame.

    Attributes:
        predictors: Valid wherever any trial recovered them.
        found: bool ``(trials, macroblocks)``.
    """

    predictors: Predictors
    found: Tensor

    @classmethod
    def nothing(cls, frame: "Protected | Arrival[Any]") -> "Recovery":
        count = len(frame.form.order)
        return cls(Predictors.intra(count), torch.zeros(len(frame.lost), count, dtype=torch.bool))

    def mend(
        self, decoder: Decoder, reference: Frame, picture: Frame, motion: Motion | None, lost: Tensor
    ) -> tuple[Frame, Motion | None, Tensor]:
        """Predict the recovered macroblocks. Returns the pictures, the vectors, and what is left to conceal."""
        if not self.found.any():
            return picture, motion, lost
        recovered = self.predictors.to(lost.device)
        moved = (self.found & (self.predictors.modes != Mode.INTRA)).view(lost.shape).to(lost.device)
        picture = paste(picture, decoder.predict(reference, recovered), moved)
        if motion is None:
            return picture, None, lost & ~moved
        blocks = enlarge(moved, 2)
        vectors = torch.where(blocks.unsqueeze(3), recovered.motion(picture.grid).vectors, motion.vectors)
        return picture, Motion(vectors, motion.inter | blocks), lost & ~moved

    def shares(self, lost: Tensor) -> dict[str, tuple[Tensor, Tensor]]:
        """See :attr:`framemend.types.DecodedFrame.shares`."""
        return {"vectors_recovered": (self.found.sum(1).to(lost.device), lost.sum((1, 2)))}


def _partner(packet: int, count: int) -> int:
    """The packet whose vectors this one hides. It lies half a frame away, so that a burst seldom takes both."""
    return (packet + count // 2) % count


class VectorParity(nn.Module):
    """Hides parity of the motion partitions of a group of P frames in the frame after them, the carrier.

    The defaults are the paper's method. What comes back is exact. Where capacity cut the parity short, the
    macroblocks whose bits lie wholly inside it come back.

    Args:
        key: Seeds the shuffle of the coefficients.
        spared: How many coefficients at the start of the zigzag never change.
        frames: The most P frames in a group, and so the receiver's delay. P frames then carry parity too.
            With None, a group runs up to the next I frame.
        redundancy: With None, packet ``j`` of the carrier hides the modulo-2 sum of each frame's packet ``j``.
            A number asks for a Reed-Solomon code with so many rows of parity for each packet of the group.
        span: See :class:`~framemend.codec.block.hiding.CoefficientHiding`.
        intra_vectors: Whether an I frame also hides vectors for its own lost macroblocks, as MPEG-2's concealment
            vectors do in the open.
        most_rate: With a share such as 0.01, the encoder hides only as much as the group's motion is worth, up to
            ``redundancy``, and less where that would add more than this share to the group's bits.
    """

    def __init__(
        self,
        key: int = 0,
        spared: int = 6,
        frames: int | None = None,
        redundancy: float | None = None,
        span: int = 1,
        intra_vectors: bool = False,
        most_rate: float | None = None,
    ) -> None:
        super().__init__()
        check_choice("intra_vectors", intra_vectors, (True, False))
        if most_rate is not None:
            check_range("most_rate, a share of the bits,", most_rate, 0, 1)
            if redundancy is None:
                raise InputError(
                    "most_rate needs a code whose size can change. Set redundancy, such as to 1."
                )
        self.intra_vectors, self.most_rate = intra_vectors, most_rate
        if frames is not None:
            check_range("frames", frames, 1, 10**6, whole=True)
        if redundancy is not None:
            check_range("redundancy", redundancy, 0.01, 4)
        self.hiding, self.frames = CoefficientHiding(key, spared, span), frames
        self.code = ModuloTwoCode() if redundancy is None else ReedSolomonCode(redundancy)

    def delay_frames(self, gop: int) -> int:
        """How long the receiver holds back a group's first frame. A ``gop`` that leaves no carrier is refused."""
        if gop == 1 or (gop == 0 and self.frames is None):
            raise InputError(
                f"Vector parity needs P frames and then an I frame, but gop is {gop}. Set 2 or more"
                + (", or let P frames carry it with parity.frames=4." if gop == 0 else ".")
            )
        return min(length for length in (gop - 1, self.frames or 0) if length > 0)

    def carries(self, number: int, gop: int) -> bool:
        """Whether the frame of this number hides parity."""
        since_intra = number % gop if gop else number
        if since_intra == 0:
            return number > 0
        return since_intra > 1 and (since_intra - 1) % self.delay_frames(gop) == 0

    def forward(
        self,
        levels: Tensor,
        coefficients: Tensor,
        quantiser: int,
        packets: Packets,
        group: Sequence[list[str]],
        skipped: Tensor | None = None,
        own: Sequence[str] | None = None,
        redundancy: float | None = None,
    ) -> Tensor:
        """The levels of a carrier with the parity of ``group``, the partitions of each P frame, in them.

        ``own`` are the partitions of an I frame's vectors, and ``redundancy`` replaces that of the code.
        """
        index, code = (
            packets.index.flatten(),
            self.code if redundancy is None else ReedSolomonCode(redundancy),
        )
        messages = [""] * len(packets)
        if redundancy != 0:
            messages = code.encode(group, index.bincount(minlength=len(packets)).tolist())
        if own is not None:
            told = (own[_partner(packet, len(own))] for packet in range(len(own)))
            messages = [unsigned(len(bits)) + bits + rest for bits, rest in zip(told, messages, strict=True)]
        return self.hiding(levels, coefficients, quantiser, index, messages, skipped=skipped)

    def recover(
        self, group: Sequence[Protected], levels: Tensor, packets: Packets, lost: Tensor
    ) -> list[Recovery]:
        """Rebuild what each trial can, from the ``levels``, ``packets`` and losses of the carrier frame."""
        return self._rebuilt(group, self.hiding.extract(levels, packets.index.flatten(), len(packets)), lost)

    def _rebuilt(self, group: Sequence[Protected], messages: list[str], lost: Tensor) -> list[Recovery]:
        recoveries = [Recovery.nothing(frame) for frame in group]
        for rebuilt in self.code.decode(group, messages, lost):
            self._enter(rebuilt.bits, rebuilt.known, group[rebuilt.frame].form, recoveries[rebuilt.frame])
        return recoveries

    def _enter(self, bits: str, known: Tensor, form: FrameFormat, recovery: Recovery) -> None:
        """Add the macroblocks of a partition, of whose ``bits`` each trial knows so many."""
        reader, entries, ends = BitReader(bits), [], []
        with contextlib.suppress(BadBits):
            for entry in self.code.read(reader, form):
                entries.append(entry)
                ends.append(len(bits) - len(reader.rest()))
        if entries:
            addresses = place(entries, recovery.predictors, form)
            recovery.found[:, addresses] = torch.tensor(ends) <= known.unsqueeze(1)

    def _with_own_vectors(self, group: Sequence[Protected], carrier: Arrival[Any]) -> list[Recovery]:
        """As :meth:`recover` for an I frame that hides its own vectors, whose recovery comes last."""
        assert carrier.carrier is not None
        count, own, rests = len(carrier.packets), Recovery.nothing(carrier), []
        messages = self.hiding.extract(carrier.carrier, carrier.packets.index.flatten(), count)
        for packet, message in enumerate(messages):
            reader, length = BitReader(message), len(message)
            with contextlib.suppress(BadBits):
                length = reader.unsigned()
                known = length * ~carrier.lost[:, packet]
                self._enter(
                    reader.rest()[:length], known, dataclasses.replace(carrier.form, intra=False), own
                )
            rests.append(reader.rest()[length:])
        own.found.logical_and_(carrier.lost[:, carrier.packets.index.flatten()])
        return [*self._rebuilt(group, rests, carrier.lost), own]

    def hold(self, arrivals: Iterable[Arrival[Item]]) -> Iterator[tuple[Item, Recovery | None]]:
        """Hold each group back until its carrier is in, and yield all frames in order with what came back of them."""
        items: list[Item] = []
        group: list[Protected] = []
        for arrival in arrivals:
            own = None
            if arrival.carrier is not None:
                if self.intra_vectors and arrival.form.intra:
                    *recoveries, own = self._with_own_vectors(group, arrival)
                else:
                    recoveries = self.recover(group, arrival.carrier, arrival.packets, arrival.lost)
                yield from zip(items, recoveries, strict=True)
                items, group = [], []
            if arrival.form.intra:
                yield arrival.item, own
            else:
                partitions = self.code.partitions(arrival.predictors, arrival.packets, arrival.form)
                items.append(arrival.item)
                group.append(Protected(arrival.form, partitions, arrival.lost))
        yield from zip(items, map(Recovery.nothing, group), strict=True)

"""Coded pictures as the sender has them, their packets, and what is left of them after losses."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.coverage import Piece, assemble, read_units
from framemend.codec.ffmpeg.decoder import Arrival
from framemend.codec.ffmpeg.syntax import NO_START, PLAIN, Layout, ParameterSets, Role, Slice, Syntax
from framemend.codec.ffmpeg.upright import upright_cells
from framemend.errors import InputError
from framemend.rtp.packet import HEADER_BYTES
from framemend.types import MACROBLOCK, Origin, Packets, Region


@dataclass(frozen=True)
class CodedPicture:
    """One picture on its way.

    Attributes:
        syntax: The codec.
        layout: The picture's size.
        sets: The parameter sets in force, which the receiver always has.
        others: The picture's units that are no slices, such as parameter sets and SEI.
        slices: Its slices, in raster order. A frame that the sender skipped has none.
        headers: Their headers.
        payloads: Its RTP payloads, one for each packet. If there are none, each slice is a packet.
        carriers: The packets that carry each slice.
        memory: How many of the latest pictures decide the decoder's state; None if all since the key frame may.
        hidden: Pictures before this one that are decoded, with no loss, but not shown.
        origin: How the picture is turned and mirrored to meet the source.
        role: What the protections made of it.
        number: Its place in the order of showing, in a stream with B frames. RTP's timestamps tell a receiver that.
    """

    syntax: Syntax
    layout: Layout
    sets: ParameterSets
    others: tuple[bytes, ...]
    slices: tuple[bytes, ...]
    headers: tuple[Slice, ...]
    payloads: tuple[bytes, ...] = ()
    carriers: tuple[range, ...] = ()
    memory: int | None = None
    hidden: tuple["CodedPicture", ...] = ()
    origin: Origin = dataclasses.field(default_factory=Origin)
    role: Role = PLAIN
    number: int | None = None

    @property
    def intra(self) -> bool:
        return bool(self.headers) and all(header.intra for header in self.headers)

    @property
    def key(self) -> bool:
        return bool(self.headers) and self.headers[0].key

    def in_packets(self, mtu: int | None, number: int, even: bool = False) -> "CodedPicture":
        """This picture, the stream's ``number``-th, in RTP packets of at most ``mtu`` bytes."""
        if mtu is None or not self.slices:
            return self
        units, room = (*self.others, *self.slices), mtu - HEADER_BYTES
        if even:
            room = self.syntax.payload_format.even_room(units, room)
        payloads, carriers = self.syntax.payload_format.pack(units, room, number, self.key)
        return dataclasses.replace(
            self, payloads=tuple(payloads), carriers=tuple(carriers[len(self.others) :])
        )

    def packets(self, regions: Tensor | None = None) -> Packets:
        """The sizes of the packets, and the macroblocks of each.

        Where a slice is cut into fragments, its blocks are shared evenly among them: only decoding tells which
        blocks a loss really takes. With no RTP, the units that are no slices count towards the first packet.
        """
        if not self.slices:
            nothing = torch.zeros(1, dtype=torch.int64)
            return Packets(nothing.expand(self.layout.grid), nothing, nothing > 0)
        if self.payloads:
            sizes, carriers = [HEADER_BYTES + len(payload) for payload in self.payloads], self.carriers
        else:
            sizes = [self.syntax.unit_overhead + len(unit) for unit in self.slices]
            sizes[0] += sum(self.syntax.unit_overhead + len(unit) for unit in self.others)
            carriers = tuple(range(place, place + 1) for place in range(len(sizes)))
        starts, ends = np.array([header.start for header in self.headers]), np.array(self._ends())
        addresses = upright_cells(
            torch.from_numpy(self.layout.addresses())[None], self.layout, self.origin, MACROBLOCK
        )[0].numpy()
        own = np.searchsorted(starts, addresses, side="right") - 1
        first, count = np.array([(packets.start, len(packets)) for packets in carriers]).T
        index = first[own] + (addresses - starts[own]) * count[own] // (ends - starts)[own]
        roi = torch.zeros(len(sizes), dtype=torch.bool)
        if regions is not None:
            for place in np.unique(own[regions.cpu().numpy() == Region.FACE]):
                roi[carriers[place].start : carriers[place].stop] = True
        return Packets(
            torch.from_numpy(index), 8 * torch.tensor(sizes), roi, HEADER_BYTES * bool(self.payloads)
        )

    def arrival(self, lost: Iterable[bool], conceals: bool = False, keep_vectors: bool = False) -> Arrival:
        """What a receiver makes of the packets that are not ``lost``. See :func:`assemble` for the flags."""
        if not self.slices:
            return Arrival(self.layout, self.sets, (), None, np.zeros(self.layout.grid, bool))
        pieces = list(map(Piece, self.slices, self.headers, self._ends()))
        lost = list(itertools.islice(lost, len(self.payloads or self.slices)))
        if any(lost) and self.payloads:
            payloads = (None if gone else payload for payload, gone in zip(self.payloads, lost, strict=True))
            _, pieces = read_units(self.syntax, self.sets, self.syntax.payload_format.unpack(payloads))
        elif any(lost):
            pieces = [piece for piece, gone in zip(pieces, lost, strict=True) if not gone]
        arrival = assemble(self.syntax, self.sets, self.layout, pieces, conceals, keep_vectors)
        return dataclasses.replace(arrival, role=self.role, number=self.number or 0)

    def _ends(self) -> list[int]:
        return [*(header.start for header in self.headers[1:]), self.layout.end]


class PictureParser:
    """Makes pictures of the packets of an encoder or a demuxer, and refuses those that do not fit the loop.

    Attributes:
        caveats: What the user should know of the stream so far.
    """

    def __init__(self, syntax: Syntax) -> None:
        self.syntax = syntax
        self.caveats: set[str] = set()
        self._sets: ParameterSets = ()
        self._others: list[bytes] = []
        self._layout: Layout | None = None

    def __call__(self, data: bytes) -> CodedPicture | None:
        """The picture in a packet. Units that come with no slice wait for the next picture."""
        slices, headers = [], []
        for unit in self.syntax.split(data):
            if (header := self.syntax.parse(unit, self._sets)) is None:
                self._sets = self.syntax.remember(self._sets, unit)
                self._others.append(unit)
            else:
                slices.append(unit)
                headers.append(header)
        if not slices:
            return None
        self._layout = self._check(headers)
        others, self._others = tuple(self._others), []
        return CodedPicture(self.syntax, self._layout, self._sets, others, tuple(slices), tuple(headers))

    def _check(self, headers: Sequence[Slice]) -> Layout:
        for header in headers:
            if header.obstacle:
                raise self.syntax.refusal(header.obstacle)
            self.caveats.update([header.caveat] if header.caveat else [])
        layout = headers[0].layout or self._layout
        if layout is None or (self._layout is None and not all(header.intra for header in headers)):
            raise InputError(NO_START)
        starts = [*(header.start for header in headers), layout.end]
        if starts[0] or any(a >= b for a, b in itertools.pairwise(starts)):
            raise self.syntax.refusal("has slices that are missing, repeated or out of order")
        return layout

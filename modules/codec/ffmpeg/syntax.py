"""What the shared loop needs to know of a codec's bitstream."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from framemend.errors import InputError
from framemend.rtp.payload import PayloadFormat
from framemend.types import MACROBLOCK

MAX_SIDE, MAX_PIXELS = 8192, 8192 * 4352
"""The largest picture, which is that of level 6.2 in H.264 and HEVC."""

NO_START = "The stream does not start with parameter sets and an intra frame. Cut it at a key frame."
SPATIAL_LAYERS = "has spatial layers"

ParameterSets = tuple[bytes, ...]
"""The parameter sets in force, in an order in which a decoder can read them."""


@dataclass(frozen=True)
class Layout:
    """The size of a stream's pictures, and how slices address them.

    Attributes:
        width: The true width.
        height: The true height.
        block: The side of the blocks by which slices are placed: macroblocks, or the larger ones of HEVC and VP9.
        blocks: The rows and columns of those blocks.
        paired: Whether each of them is two macroblocks, one above the other, as in H.264's MBAFF.
    """

    width: int
    height: int
    block: int
    blocks: tuple[int, int]
    paired: bool = False

    def __post_init__(self) -> None:
        rows, columns = (self.block * count for count in (self.blocks[0] << self.paired, self.blocks[1]))
        if min(self.width, self.height) < 1 or max(rows, columns) > MAX_SIDE or rows * columns > MAX_PIXELS:
            raise InputError(
                f"The stream's pictures are {self.width}x{self.height}. "
                f"Give a stream of at most {MAX_SIDE} pixels a side and {MAX_PIXELS:,} pixels."
            )

    @property
    def grid(self) -> tuple[int, int]:
        """Rows and columns of macroblocks."""
        return -(-self.height // MACROBLOCK), -(-self.width // MACROBLOCK)

    @property
    def end(self) -> int:
        """The address after the last block."""
        return self.blocks[0] * self.blocks[1]

    def addresses(self) -> np.ndarray:
        """int64 ``(rows, columns)``: the address of the block in which each macroblock lies."""
        rows, columns = (np.arange(count) * MACROBLOCK // self.block for count in self.grid)
        return (rows[:, None] >> self.paired) * self.blocks[1] + columns


@dataclass(frozen=True, kw_only=True)
class Slice:
    """What the header of a slice says. A frame of VP8 or VP9 counts as one slice.

    Attributes:
        layout: None where the picture is as large as the one before.
        start: The address of its first block.
        intra: Whether it predicts from no other picture.
        key: Whether a decoder can start at its picture.
        opens: Whether it can start there although the picture is no key frame, as in an open group of pictures.
        field: 1 in a top field and 2 in a bottom field, where each is a picture of its own.
        dependent: Whether it can be decoded only after the slice before it.
        fragile: Whether it can be parsed only if every picture since the key frame arrived.
        shown: Whether a decoder gives out its picture.
        reference: Whether the next picture of the lowest temporal layer may predict from its picture.
        predicted_from: Whether any picture may predict from its picture.
        identity: Fields that all slices of a picture share, and the next picture does not; none if unknown.
        counter: A number that rises from picture to picture, and the modulus at which it wraps.
        order: Its picture order count, and the modulus at which that wraps; None where the header has none.
        restarts: Whether the order count starts again at its picture.
        b_frame: Whether its picture may be shown before one that was sent earlier.
        depth: How many pictures back the vectors that FFmpeg exports may point.
        obstacle: Why no concealer can run in the loop, in words that follow "The stream".
        caveat: What makes losses do more harm than they need to, as a note for the user.
    """

    layout: Layout | None
    start: int = 0
    intra: bool
    key: bool
    opens: bool = False
    field: int = 0
    dependent: bool = False
    fragile: bool = False
    shown: bool = True
    reference: bool = True
    predicted_from: bool = True
    identity: tuple[int, ...] = ()
    counter: tuple[int, int] | None = None
    order: tuple[int, int] | None = None
    restarts: bool = False
    b_frame: bool = False
    depth: int = 1
    obstacle: str | None = None
    caveat: str | None = None

    @property
    def entry(self) -> bool:
        """Whether its picture, and all that are shown after it, can be decoded with none before."""
        return self.key or self.opens


def order_rise(earlier: Slice, later: Slice) -> int | None:
    """From the order count of one picture to that of one nearby; None where they have none."""
    if earlier.order is None or later.order is None:
        return None
    count, modulus = later.order
    return (count - earlier.order[0] + modulus // 2) % modulus - modulus // 2


class Role(NamedTuple):
    """How a picture stands to the others, as RTP's dependency descriptor tells a receiver.

    Attributes:
        predicts_from: The long-term slot that it predicts from; 0 is the latest reference picture.
        stored_in: The long-term slots that it replaces.
    """

    predicts_from: int = 0
    stored_in: tuple[int, ...] = ()


PLAIN = Role()


class StandIn(NamedTuple):
    """A picture that gives the decoder a reference in place of a lost one. Its pixels are overwritten.

    Attributes:
        units: What to decode. With none, the latest reference picture is overwritten.
        age: The picture that it stands for is shown this many frames before the one that needs it. With B frames,
            it may be negative.
    """

    units: tuple[bytes, ...]
    age: int


class Gap(NamedTuple):
    """What a receiver knows of the pictures that it lost just before one that arrived, in a stream with B frames.

    Each place in the order of showing is given as an age, as in :class:`StandIn`.

    Attributes:
        previous: A slice of the picture that was decoded last; None for a new decoder.
        age: That of ``previous``.
        missed: Those of the lost pictures, in the order of sending.
        step: The rise of the order count from one frame to the next.
    """

    previous: Slice | None
    age: int
    missed: tuple[int, ...]
    step: int


class Syntax(ABC):
    """One codec's bitstream. It keeps no state.

    Attributes:
        name: FFmpeg's name of the codec.
        title: Its name in messages.
        extradata: What FFmpeg's decoder needs beside the units, which is nothing for the codecs of the loop.
        library: FFmpeg's name of its encoder.
        plain_options: The fewest options with which that encoder codes a stream that suits the loop.
        payload_format: How RTP carries its units.
        unit_overhead: The bytes that each unit takes in a byte stream beside its own.
        exports_vectors: Whether FFmpeg's decoder tells the motion vectors.
        conceals: Whether it conceals lost blocks by itself.
        reads_stale_buffers: Whether later pictures can read what an earlier one left in a lost block's place.
        adapts: Whether a header can change the probabilities of later pictures. It is then decoded even if none of
            its blocks arrived, and the decoder never starts anew.
        order_step: The usual rise of the picture order count from one frame to the next.
        release: A packet after which FFmpeg gives out the picture that it holds back; empty if it holds none.
        filter_reach: How many pixels at the right and the bottom of a block the later blocks can change, through
            a loop filter that FFmpeg cannot switch off.
    """

    name: str
    title: str
    library: str
    plain_options: Mapping[str, str]
    payload_format: PayloadFormat
    extradata = b""
    unit_overhead = 0
    exports_vectors = False
    conceals = False
    reads_stale_buffers = False
    adapts = False
    order_step = 1
    release = b""
    filter_reach = 0

    def split(self, data: bytes) -> list[bytes]:
        """The units in one packet of an encoder or a demuxer."""
        return [data]

    def uncropped(self, packet: bytes) -> bytes:
        """A packet from which FFmpeg gives all that later pictures predict from. Most decoders need only a flag."""
        return packet

    def join(self, units: Iterable[bytes]) -> list[bytes]:
        """The packets in which a decoder takes the units of one picture."""
        return list(units)

    def remember(self, sets: ParameterSets, unit: bytes) -> ParameterSets:
        """The parameter sets in force after a unit that is no slice."""
        return sets

    def without_delay(self, sets: ParameterSets) -> ParameterSets:
        """The same sets, but declaring that pictures are never reordered, so that each comes out at once."""
        return sets

    def decodable(self, first: Slice, slices: tuple[bytes, ...]) -> tuple[bytes, ...]:
        """The slices that arrived of a picture, from ``first`` on, in a form that FFmpeg does not drop."""
        return slices

    @abstractmethod
    def continuations(self, header: Slice, beginning: bytes, layout: Layout) -> tuple[bytes, ...]:
        """A cut slice with different junk after it; none if it is of no use. The last is the one to decode."""

    def with_junk(self, header: Slice, unit: bytes) -> bytes:
        """A slice with junk after it that changes its picture only if it is cut short."""
        return unit

    def missed_references(self, previous: Slice, following: Slice) -> tuple[int, bool]:
        """How many reference pictures are missing between two by their headers, and whether a key frame is one."""
        return 0, False

    def trails(self, unit: bytes) -> bool:
        """Whether a unit that is no slice belongs to the picture before it."""
        return False

    def for_ffmpeg(self, beginning: bytes, continued: bytes) -> tuple[bytes, ...]:
        """The form of a cut slice from which FFmpeg makes the best picture by itself, as on the training clips."""
        return (continued,)

    def without_residual(self, header: Slice, beginning: bytes, layout: Layout) -> bytes | None:
        """A cut slice with all its modes and vectors but no residual, where those come first and have arrived."""
        return None

    def after_cut(self, header: Slice, address: int) -> tuple[bytes, ...]:
        """What keeps the junk after a cut slice, which is lost from ``address`` on, from doing harm."""
        return ()

    @abstractmethod
    def parse(self, unit: bytes, sets: ParameterSets) -> Slice | None:
        """The header of a slice, or None for any other unit. A bad one raises :class:`InputError`."""

    @abstractmethod
    def stand_ins(
        self, previous: Slice | None, following: Slice, layout: Layout, missed: int
    ) -> Iterator[StandIn]:
        """The references that ``following`` needs and the decoder lacks.

        Args:
            previous: A slice of the picture that was decoded last; None for a new decoder.
            following: A slice of the next picture that arrived, which is no key frame.
            layout: That of ``following``.
            missed: The pictures between the two.
        """

    def reordered_stand_ins(self, following: Slice, gap: Gap) -> Iterator[StandIn]:
        """As :meth:`stand_ins`, for a stream with B frames."""
        raise self.refusal("is sent out of the order of showing")

    def spare_reference(self, layout: Layout) -> tuple[bytes, ...]:
        """A picture that replaces the latest reference alone, for a codec whose long-term slots may share it."""
        return ()

    @abstractmethod
    def resembles_slice(self, unit: bytes) -> bool:
        """Whether a unit looks like a slice of this codec, as far as can be told with no parameter set."""

    def refusal(self, cause: str) -> InputError:
        flags = " ".join(f"-{name} {value}" for name, value in self.plain_options.items())
        return InputError(
            f"The stream {cause}, which concealment in the loop cannot handle. "
            f"Code it again, for example with: ffmpeg -i IN -pix_fmt yuv420p -c:v {self.library} {flags} OUT.mkv"
        )

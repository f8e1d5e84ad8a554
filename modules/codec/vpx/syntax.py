"""The frame headers and RTP payload formats of VP8 (RFC 6386, RFC 7741) and VP9 (its specification, RFC 9628).

These codecs have no slices. A frame is good up to its first lost packet, and the rest of it is lost.
"""

import functools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import NamedTuple

import av
import numpy as np

from framemend.codec.ffmpeg.bits import BitReader
from framemend.codec.ffmpeg.syntax import Labels, Layout, ParameterSets, Slice, StandIn, Syntax, Unit
from framemend.errors import InputError
from framemend.types import GREY, MACROBLOCK

_LONG_PICTURE_ID = 0x8000
"""Marks a picture id of 15 bits, and is also their modulus."""
_HEADER_BYTES = 16
"""A frame's size stands within these."""
_DESCRIPTOR_BYTES = 80
"""The longest descriptor, but for VP9's description of a group of pictures."""
_VP8_START_CODE, _VP9_FRAME_MARKER, _VP9_SYNC_CODE = b"\x9d\x01\x2a", 2, 0x498342
_VP9_RGB, _SUPERBLOCK = 7, 64
_PADDING_BYTES = 128
"""The zeros after a cut frame, for each macroblock, as FFmpeg drops a frame whose data runs out."""
_JUNK = b"\xff" * 4 + bytes(range(256)) * 8
"""The greatest continuation, and then enough other bytes to spoil several blocks."""
_FRAGILE = (
    "The stream was coded without error resilience, so after a loss nothing can be decoded until the next "
    "key frame. libvpx codes with it under -error-resilient default."
)


class _Descriptor(NamedTuple):
    """What stands before the data in a payload: its size, and whether a frame starts with that data."""

    size: int
    starts: bool
    labels: Labels


class VpxSyntax(Syntax):
    """What VP8 and VP9 have in common."""

    plain_options = MappingProxyType({"error-resilient": "default", "lag-in-frames": "0"})
    adapts = True

    @abstractmethod
    def _describe(self, first: bool, last: bool, key: bool) -> bytes:
        """A descriptor, up to the picture id that ends it."""

    @abstractmethod
    def _read_descriptor(self, payload: bytes) -> _Descriptor: ...

    def continuations(self, header: Slice, beginning: bytes, layout: Layout) -> tuple[bytes, ...]:
        if header.fragile:
            return ()
        padding = bytes(_PADDING_BYTES * layout.grid[0] * layout.grid[1])
        return beginning + _JUNK + padding, beginning + padding

    def stand_ins(
        self, previous: Slice | None, following: Slice, layout: Layout, missed: int
    ) -> Iterator[StandIn]:
        """A decoder that has begun does not notice a loss, and predicts from its latest reference."""
        yield StandIn(() if previous else (_key_frame(self.library, layout.width, layout.height),), 1)

    def pack(self, units: Sequence[bytes], room: int, number: int) -> tuple[list[bytes], list[range]]:
        picture_id = (_LONG_PICTURE_ID | number % _LONG_PICTURE_ID).to_bytes(2)
        step = room - len(self._describe(True, True, True) + picture_id)
        payloads: list[bytes] = []
        carriers = []
        for unit in units:
            header, starts = self.parse(unit, ()), range(0, len(unit), step)
            carriers.append(range(len(payloads), len(payloads) + len(starts)))
            for at in starts:
                descriptor = self._describe(not at, at == starts[-1], bool(header and header.key))
                payloads.append(descriptor + picture_id + unit[at : at + step])
        return payloads, carriers

    def unpack(self, payloads: Iterable[bytes | None]) -> list[Unit | None]:
        units: list[Unit | None] = []
        parts: list[bytes] = []
        for payload in payloads:
            descriptor = None if payload is None else self._descriptor(payload)
            if parts and (descriptor is None or descriptor.starts):
                units.append(Unit(b"".join(parts), whole=descriptor is not None))
                parts = []
            if payload is not None and descriptor and (parts or descriptor.starts):
                parts.append(payload[descriptor.size :])
            else:
                units.append(None)
        return [*units, Unit(b"".join(parts))] if parts else units

    def opens(self, unit: bytes) -> bool:
        try:
            return self.parse(unit, ()) is not None
        except InputError:
            return False

    def labels(self, payload: bytes) -> Labels:
        descriptor = self._descriptor(payload)
        return descriptor.labels if descriptor else Labels()

    def _descriptor(self, payload: bytes) -> _Descriptor | None:
        try:
            return self._read_descriptor(payload)
        except InputError:
            return None


class VP8Syntax(VpxSyntax):
    name, title, library = "vp8", "VP8", "libvpx"

    def parse(self, unit: bytes, sets: ParameterSets) -> Slice:
        """RFC 6386, section 9.1."""
        tag = int.from_bytes(unit[:3], "little")
        key, version, shown, first_partition = not tag & 1, tag >> 1 & 7, bool(tag >> 4 & 1), tag >> 5
        if version > 3 or not first_partition or (key and unit[3:6] != _VP8_START_CODE):
            raise InputError("A frame has no VP8 header. Give an undamaged stream.")
        width, height = (int.from_bytes(unit[at : at + 2], "little") % (1 << 14) for at in (6, 8))
        return Slice(layout=_layout(width, height) if key else None, intra=key, key=key, shown=shown)

    def for_ffmpeg(self, beginning: bytes, continued: bytes) -> tuple[bytes, ...]:
        """FFmpeg's own RTP reader passes on the beginning of a frame."""
        return (beginning,)

    def _describe(self, first: bool, last: bool, key: bool) -> bytes:
        return bytes([0x80 | first << 4, 0x80])  # Extended, the start of partition 0, and a picture id.

    def _read_descriptor(self, payload: bytes) -> _Descriptor:
        """RFC 7741, section 4.2."""
        reader = BitReader(payload[:_HEADER_BYTES])
        extended, _, start, _, partition = (reader.bits(count) for count in (1, 2, 1, 1, 3))
        has_id, has_base, has_layer, has_key, _ = (reader.bits(count * extended) for count in (1, 1, 1, 1, 4))
        counter = _read_picture_id(reader) if has_id else None
        base_count = reader.bits(8) if has_base else None
        layer = reader.bits(8 * (has_layer or has_key)) >> 6
        labels = Labels(counter, layer * has_layer, base_count)
        return _Descriptor(reader.position // 8, bool(start and not partition), labels)


class VP9Syntax(VpxSyntax):
    name, title, library = "vp9", "VP9", "libvpx-vp9"
    filter_reach = 8

    def parse(self, unit: bytes, sets: ParameterSets) -> Slice:
        """The uncompressed header of clause 6.2. Of a superframe this is the first, and a later one is shown."""
        reader = BitReader(unit[:_HEADER_BYTES])
        marker, profile = reader.bits(2), reader.bits(2)
        if marker != _VP9_FRAME_MARKER:
            raise InputError("A frame has no VP9 header. Give an undamaged stream.")
        if profile:
            return self._other_profile(reader, profile)
        if reader.bits(1):  # An earlier frame is shown again.
            return Slice(layout=None, intra=False, key=False)
        key, shown, resilient = not reader.bits(1), reader.bits(1), reader.bits(1)
        if key:
            _read_sync_code(reader)
            reader.bits(reader.bits(3) != _VP9_RGB)  # The colour space and the range.
            return Slice(layout=_read_size(reader), intra=True, key=True, fragile=not resilient)
        intra_only = reader.bits(not shown)
        reader.bits(0 if resilient else 2)  # Which probabilities are reset.
        reader.bits(8 + 3 * 4)  # The buffers to refresh, and the three references.
        same_size = intra_only or reader.bits(1) or reader.bits(1) or reader.bits(1)
        return Slice(
            layout=None if same_size else _read_size(reader),
            intra=False,
            key=False,
            fragile=not resilient,
            shown=bool(shown) or unit[-1] >> 5 == 0b110,  # The mark of a superframe's index (annex B).
            caveat=None if resilient else _FRAGILE,
        )

    def for_ffmpeg(self, beginning: bytes, continued: bytes) -> tuple[bytes, ...]:
        """FFmpeg's own RTP reader drops a frame that is not whole."""
        return ()

    @staticmethod
    def _other_profile(reader: BitReader, profile: int) -> Slice:
        """``profile`` has its low bit first. That bit is set for other chroma formats, the other for more depth."""
        reader.bits(profile == 3)
        key, layout = not reader.bits(1) and not reader.bits(1), None
        if key:
            reader.bits(2)
            _read_sync_code(reader)
            reader.bits(profile & 1)
            rgb = reader.bits(3) == _VP9_RGB
            reader.bits((1 if rgb else 4) if profile & 2 else not rgb)
            layout = _read_size(reader)
        return Slice(layout=layout, intra=key, key=key, obstacle="is not 8-bit 4:2:0")

    def _describe(self, first: bool, last: bool, key: bool) -> bytes:
        return bytes([0x80 | (not key) << 6 | first << 3 | last << 2])  # The bits I, P, B and E.

    def _read_descriptor(self, payload: bytes) -> _Descriptor:
        """RFC 9628, section 4.2."""
        reader = BitReader(payload[: _DESCRIPTOR_BYTES + 4 * 255 * bool(payload and payload[0] & 2)])
        has_id, predicted, has_layers, flexible, start, _, has_structure, _ = (
            reader.bits(1) for _ in range(8)
        )
        counter = _read_picture_id(reader) if has_id else None
        layer = reader.bits(8 * has_layers) >> 5
        base_count = reader.bits(8) if has_layers and not flexible else None
        while flexible and predicted and reader.bits(8) & 1:  # The distances to the references.
            pass
        if has_structure:
            layers, has_sizes, has_group, _ = (reader.bits(count) for count in (3, 1, 1, 3))
            reader.bits(32 * (layers + 1) * has_sizes)
            for _ in range(reader.bits(8 * has_group)):
                reader.bits(8 * (reader.bits(8) >> 2 & 3))
        return _Descriptor(reader.position // 8, bool(start), Labels(counter, layer, base_count))


VP8, VP9 = VP8Syntax(), VP9Syntax()


def _layout(width: int, height: int, block: int = MACROBLOCK) -> Layout:
    return Layout(width, height, block, (-(-height // block), -(-width // block)))


def _read_size(reader: BitReader) -> Layout:
    return _layout(reader.bits(16) + 1, reader.bits(16) + 1, _SUPERBLOCK)


def _read_sync_code(reader: BitReader) -> None:
    if reader.bits(24) != _VP9_SYNC_CODE:
        raise InputError("A key frame has no VP9 header. Give an undamaged stream.")


def _read_picture_id(reader: BitReader) -> tuple[int, int]:
    width = 15 if reader.bits(1) else 7
    return reader.bits(width), 1 << width


@functools.lru_cache(4)
def _key_frame(library: str, width: int, height: int) -> bytes:
    """A grey key frame. It is error-resilient, so it leaves the decoder's probabilities at their defaults."""
    encoder = av.CodecContext.create(library, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.time_base, encoder.thread_count = Fraction(1), 1
    encoder.options = {"deadline": "realtime", "cpu-used": "8", **VpxSyntax.plain_options}
    picture = av.VideoFrame(width, height, "yuv420p")
    for plane in picture.planes:
        np.asarray(memoryview(plane))[:] = GREY
    return bytes(encoder.encode(picture)[0])

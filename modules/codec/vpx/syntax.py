"""The frame headers of VP8 (RFC 6386) and VP9 (its specification).

These codecs have no slices. A frame is good up to its first lost packet, and the rest of it is lost. VP8
sends all vectors first, so its lost blocks may still have theirs.
"""

import functools
from collections.abc import Iterator
from fractions import Fraction
from types import MappingProxyType

import av
import numpy as np

from framemend.codec.ffmpeg.bits import BitReader
from framemend.codec.ffmpeg.syntax import SPATIAL_LAYERS, Layout, ParameterSets, Slice, StandIn, Syntax
from framemend.errors import InputError
from framemend.rtp.vpx import VP8Format, VP9Format
from framemend.types import GREY, MACROBLOCK

_HEADER_BYTES = 16
"""A frame's size stands within these."""
_VP8_TAG_BYTES = 3
_VP8_HEADER_BYTES = 40
"""The coded fields up to ``refresh_last`` take fewer."""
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


class VpxSyntax(Syntax):
    """What VP8 and VP9 have in common."""

    plain_options = MappingProxyType({"error-resilient": "default", "lag-in-frames": "0"})
    adapts = True

    def continuations(self, header: Slice, beginning: bytes, layout: Layout) -> tuple[bytes, ...]:
        if header.fragile:
            return ()
        padding = bytes(_PADDING_BYTES * layout.grid[0] * layout.grid[1])
        return beginning + _JUNK + padding, beginning + padding

    def stand_ins(
        self, previous: Slice | None, following: Slice, layout: Layout, missed: int
    ) -> Iterator[StandIn]:
        """A decoder that has begun does not notice a loss, and predicts from its latest reference."""
        yield StandIn(() if previous else _grey_frames(self.library, layout)[:1], 1)

    def spare_reference(self, layout: Layout) -> tuple[bytes, ...]:
        return _grey_frames(self.library, layout)[1:]

    def resembles_slice(self, unit: bytes) -> bool:
        try:
            return self.parse(unit, ()) is not None
        except InputError:
            return False


class VP8Syntax(VpxSyntax):
    name, title, library = "vp8", "VP8", "libvpx"
    payload_format = VP8Format()

    def parse(self, unit: bytes, sets: ParameterSets) -> Slice:
        """RFC 6386, section 9.1."""
        tag = int.from_bytes(unit[:3], "little")
        key, version, shown, first_partition = not tag & 1, tag >> 1 & 7, bool(tag >> 4 & 1), tag >> 5
        if version > 3 or not first_partition or (key and unit[3:6] != _VP8_START_CODE):
            raise InputError("A frame has no VP8 header. Give an undamaged stream.")
        width, height = (int.from_bytes(unit[at : at + 2], "little") % (1 << 14) for at in (6, 8))
        layout, reference = _layout(width, height) if key else None, key or _refreshes_last(unit[3:])
        return Slice(layout=layout, intra=key, key=key, shown=shown, reference=reference)

    def uncropped(self, packet: bytes) -> bytes:
        """VP8 predicts from whole macroblocks, so a key frame that states their full size decodes the same."""
        if len(packet) < 10 or packet[0] & 1:
            return packet
        sides = (int.from_bytes(packet[at : at + 2], "little") % (1 << 14) for at in (6, 8))
        return (
            packet[:6]
            + b"".join((side + -side % MACROBLOCK).to_bytes(2, "little") for side in sides)
            + packet[10:]
        )

    def for_ffmpeg(self, beginning: bytes, continued: bytes) -> tuple[bytes, ...]:
        """FFmpeg's own RTP reader passes on the beginning of a frame."""
        return (beginning,)

    def without_residual(self, header: Slice, beginning: bytes, layout: Layout) -> bytes | None:
        """The first partition has the modes and the vectors. In the others, zeros end each block at once."""
        end = _VP8_TAG_BYTES + (int.from_bytes(beginning[:_VP8_TAG_BYTES], "little") >> 5)
        return (
            None
            if header.key or len(beginning) < end
            else self.continuations(header, beginning[:end], layout)[-1]
        )


class VP9Syntax(VpxSyntax):
    name, title, library = "vp9", "VP9", "libvpx-vp9"
    payload_format = VP9Format()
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
        several = _is_superframe(unit)
        obstacle = SPATIAL_LAYERS if several and (shown or key) else None
        if key:
            _read_sync_code(reader)
            reader.bits(reader.bits(3) != _VP9_RGB)  # The colour space and the range.
            return Slice(
                layout=_read_size(reader), intra=True, key=True, fragile=not resilient, obstacle=obstacle
            )
        intra_only = reader.bits(not shown)
        reader.bits(0 if resilient else 2)  # Which probabilities are reset.
        refreshed, last = (
            reader.bits(8),
            reader.bits(3),
        )  # The buffers that it replaces, and its first reference.
        reader.bits(1 + 2 * 4)  # The other references.
        same_size = intra_only or reader.bits(1) or reader.bits(1) or reader.bits(1)
        return Slice(
            layout=None if same_size else _read_size(reader),
            intra=False,
            key=False,
            fragile=not resilient,
            shown=bool(shown) or several,
            reference=bool(refreshed >> last & 1),
            obstacle=obstacle,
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


VP8, VP9 = VP8Syntax(), VP9Syntax()


def _layout(width: int, height: int, block: int = MACROBLOCK) -> Layout:
    return Layout(width, height, block, (-(-height // block), -(-width // block)))


def _refreshes_last(partition: bytes) -> bool:
    """Whether an inter frame of VP8 replaces the last reference (RFC 6386, sections 7.3 and 19.2)."""
    value = int.from_bytes(partition[:_VP8_HEADER_BYTES].ljust(_VP8_HEADER_BYTES, b"\0"))
    span = 255 << 8 * (_VP8_HEADER_BYTES - 1)

    def bits(count: int) -> int:
        """In the header's arithmetic code both values are equally likely, so each bit halves a range of 8 bits."""
        nonlocal value, span
        number = 0
        for _ in range(count):
            shift = span.bit_length() - 8
            split = (span >> shift) + 1 >> 1 << shift
            one = value >= split
            value, span = (value - split, span - split) if one else (value, split)
            number = 2 * number + one
        return number

    def skip_optional(*widths: int) -> None:
        for width in widths:
            bits(width * bits(1))

    if bits(1):  # Segments: their quantisers and filter levels, and the probabilities of their map.
        has_map, has_data = bits(1), bits(1)
        bits(has_data)
        skip_optional(*([8] * 4 + [7] * 4) * has_data, *[8] * 3 * has_map)
    bits(10)  # The loop filter, and then its changes for each reference and mode.
    skip_optional(*[7] * 8 * (bits(1) and bits(1)))
    bits(9)  # The number of partitions, the quantiser, and then its changes.
    skip_optional(*[5] * 5)
    replaced = bits(2).bit_count()  # The golden and the alternate reference, which may else be copied.
    bits(2 * (2 - replaced) + 3)  # Then their signs, and whether the probabilities are kept.
    return bool(bits(1))


def _is_superframe(unit: bytes) -> bool:
    """Whether it ends with an index of several frames, which has the same byte at both ends (annex B)."""
    frames, width = (unit[-1] & 7) + 1, (unit[-1] >> 3 & 3) + 1
    return unit[-1] >> 5 == 0b110 and frames > 1 and unit[-2 - frames * width :][:1] == unit[-1:]


def _read_size(reader: BitReader) -> Layout:
    return _layout(reader.bits(16) + 1, reader.bits(16) + 1, _SUPERBLOCK)


def _read_sync_code(reader: BitReader) -> None:
    if reader.bits(24) != _VP9_SYNC_CODE:
        raise InputError("A key frame has no VP9 header. Give an undamaged stream.")


@functools.lru_cache(4)
def _grey_frames(library: str, layout: Layout) -> tuple[bytes, ...]:
    """A key frame, and a frame that replaces only the latest reference.

    They are error-resilient, so they leave the decoder's probabilities at their defaults.
    """
    encoder = av.CodecContext.create(library, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = layout.width, layout.height, "yuv420p"
    encoder.time_base, encoder.thread_count = Fraction(1, 30), 1
    encoder.options = {"deadline": "realtime", "cpu-used": "8", **VpxSyntax.plain_options}
    picture = av.VideoFrame(layout.width, layout.height, "yuv420p")
    for plane in picture.planes:
        np.asarray(memoryview(plane))[:] = GREY
    frames = []
    for picture.pts in range(2):
        frames.append(bytes(encoder.encode(picture)[0]))
    return tuple(frames)

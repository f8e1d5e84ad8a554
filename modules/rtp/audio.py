"""What the payloads of Opus (RFC 7587) and AAC (RFC 3640 and RFC 6416) hold."""

OPUS_CLOCK = 48_000
_OPUS_FRAMES = (480, 960, 1920, 2880) * 3 + (480, 960) * 2 + (120, 240, 480, 960) * 4
"""The samples of a frame for each configuration (RFC 6716, table 2)."""
_SIZE_BITS = 13
"""In the mode AAC-hbr, each frame has a header of 16 bits that starts with its size."""


def opus_samples(payload: bytes) -> int:
    """The length of a packet, by its table of contents (RFC 6716, section 3.1)."""
    count = (1, 2, 2, int.from_bytes(payload[1:2]) & 63)[payload[0] & 3]
    return count * _OPUS_FRAMES[payload[0] >> 3]


def aac_sizes(payload: bytes) -> tuple[list[int], bytes]:
    """The sizes of the frames in a payload of ``mpeg4-generic``, and their data. A fragment has less than its size."""
    end = 2 + 2 * (int.from_bytes(payload[:2]) // 16)
    places = range(2, min(end, len(payload)), 2)
    return [int.from_bytes(payload[at : at + 2]) >> 16 - _SIZE_BITS for at in places], payload[end:]


def latm_sizes(payload: bytes) -> tuple[list[int], bytes]:
    """The same for ``MP4A-LATM``, whose one size is a sum of bytes up to the first below 255."""
    full = len(payload) - len(payload.lstrip(b"\xff"))
    return [sum(payload[: full + 1])], payload[full + 1 :]

"""Each parser of untrusted bytes, on random input. ``PARSERS`` also serves as the harness of a fuzzer."""

import contextlib
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend import InputError
from framemend.codec.ffmpeg.opaque import AV1
from framemend.codec.h264.syntax import H264
from framemend.codec.hevc.syntax import HEVC
from framemend.io import demuxing
from framemend.io.capture.framing import Framing
from framemend.io.capture.sdp import parse_audio
from framemend.io.capture.srtp import Decryption, described_keys
from framemend.io.capture.turn import relayed
from framemend.io.mpeg.packets import find_stride, read_packets
from framemend.io.mpeg.pes import Chunk
from framemend.io.mpeg.program import program_chunks
from framemend.io.mpeg.programmes import read_programmes
from framemend.io.mpeg.transport import TransportReader
from framemend.repair.sources.byte_stream import find_pictures
from framemend.repair.sources.splices import Splices
from framemend.repair.sources.timing import Timing, list_entries
from framemend.rtp import audio, av1
from framemend.rtp.frames import LOST_PER_FRAME, SPARE_FRAMES
from framemend.rtp.packet import RtpPacket, parse_rtp, parse_sender_report, write_rtp
from framemend.rtp.recovery import Recovery
from framemend.rtp.redundancy import read_parity, read_red


def size(parts):
    return sum(map(len, parts))


def with_holes(parts):
    return [part or 1316 for part in parts]


def transport(parts):
    assert find_stride(b"".join(parts)) in (None, 188, 192, 204)
    packets = list(read_packets(with_holes(parts), 188))
    assert all(isinstance(own, int) or (len(own), own[0]) == (188, 0x47) for _, own in packets)
    packets += enumerate((b"G" + part).ljust(188, b"\xff")[:188] for part in parts)
    assert size(own.data for own in TransportReader(0).chunks(packets)) <= 184 * len(packets)
    assert all(pid < 8192 for pids in read_programmes(packets)[0].values() for pid in pids)


def program(parts):
    assert size(own.data for own in program_chunks(with_holes(parts), 0xE0)) <= size(parts)


def tcp(parts):
    framing = Framing()
    found = [
        own for before, part in itertools.pairwise([b"x", *parts]) for own in framing.push(part, not before)
    ]
    assert size(found) <= size(parts) and all(relayed(part) in part for part in parts)


def repairs(parts):
    assert all(size(block.data for block in read_red(part)) < max(len(part), 1) for part in parts)
    assert all(len(own.numbers) <= 48 for own in map(read_parity, parts) if own)
    packets = [
        (b"\x80" + part[:3].ljust(3, b"\0") + bytes(8) + part[3:], n % 3 < 2) for n, part in enumerate(parts)
    ]
    assert all(map(parse_rtp, Recovery(0, 96).plain([*packets, *((part, True) for part in parts)])))


def av1_payloads(parts):
    for unit in filter(None, AV1.payload_format.unpack(part or None for part in parts)):
        assert len(unit.data) <= 2 + 2 * size(parts)
        assert AV1.resembles_slice(unit.data) or not AV1.parse(unit.data, ()).key


def sound(parts):
    for part in filter(None, parts):
        assert 0 <= audio.opus_samples(part) <= 63 * 2880
        assert all(part.endswith(read(part)[1]) for read in (audio.aac_sizes, audio.latm_sizes))
        assert (parse_sender_report(part) is None) or part[1] == 200
    assert all(
        len(own.config) <= 64 for own in parse_audio("m=audio\n" + b"\n".join(parts).decode("latin-1"))
    )


def srtp(parts):
    decryption = Decryption([bytes(30), *described_keys(b"".join(parts).decode("latin-1"))])
    assert all(decryption(part) in (part, None) for part in parts[:2])


def records(parts):
    for codec, part in itertools.product(("h264", "hevc"), filter(None, parts)):
        width, sets = demuxing._read_record(codec, part)
        assert width <= 4 and len(sets) <= 800 * len(part)
        assert len(demuxing._with_start_codes(part, width or 4)) <= 2 * len(part) + 3


def pictures(parts):
    chunks = [Chunk(own[2:], int.from_bytes(own[:2]) * 900 or None, None, len(own) % 5 == 0) for own in parts]
    for syntax in H264, HEVC:
        with contextlib.suppress(InputError):
            found = list(find_pictures(syntax, chunks))
            assert size(unit for own, _ in found for unit in own.units) <= size(parts)
            if entries := list(list_entries(syntax, found)):
                timing = Timing(entries, 3000, Splices(broadcast=True))
                assert len(set(timing.ticks)) == len(entries)
                assert sum(timing.absent) <= SPARE_FRAMES + (LOST_PER_FRAME + 1) * len(entries)


PARSERS = transport, program, tcp, repairs, av1_payloads, sound, srtp, records, pictures
MARKS = [
    b"\0\0\1",
    b"\0\0\1\xe0\0\x0c\x80\x80\5",
    b"\0\0\1\xba",
    b"G\x40\0\x10",
    b"\x80\x60",
    b"\x21\x12\xa4\x42",
    b"\1",
]
PARTS = st.lists(
    st.lists(st.sampled_from(MARKS) | st.binary(max_size=20), max_size=8).map(b"".join), max_size=12
)


@pytest.mark.parametrize("parser", PARSERS)
@given(PARTS)
def test_any_bytes_give_no_more_than_they_hold(parser, parts):
    parser(parts)


def test_marked_parity_inside_red_keeps_its_sequence_number():
    parity = bytes(12) + b"\x80\0"
    marked = write_rtp(RtpPacket(126, True, 7, 0, 0, bytes([65]) + parity))
    (plain,) = Recovery(0, 96).plain([(marked, True)])
    assert parse_rtp(plain) == RtpPacket(65, False, 7, 0, 0, parity)


def test_a_resent_packet_that_would_look_like_rtcp_does_not_count_as_recovered():
    wrapped = write_rtp(RtpPacket(70, False, 1, 0, 0, bytes([96, 1])))
    resent = write_rtp(RtpPacket(97, True, 0, 0, 5, (2).to_bytes(2) + bytes([127, 1])))
    recovery = Recovery(0, 96)
    assert [parse_rtp(own).sequence for own in recovery.plain([(wrapped, True), (resent, False)])] == [1]
    assert not recovery.recovered


@pytest.mark.parametrize("kind", ["h264", "hevc"])
@given(st.lists(st.tuples(st.integers(0, 2**20), st.binary(max_size=3)), max_size=30))
def test_a_real_stream_with_any_damage_gives_pictures_at_distinct_times(recorder, kind, damage):
    units = [b"\0\0\1" + unit[:60] for unit in recorder(kind, kind).split(b"\0\0\1")[1:]]
    parts = [bytearray(n.to_bytes(2) + unit) for n, unit in enumerate(units)]
    for place, data in damage:
        parts[place % len(parts)][place % 9 : place % 9 + 2] = data
    pictures(list(map(bytes, parts)))


@given(st.lists(st.binary(min_size=184, max_size=184), min_size=3, max_size=12), st.integers(1, 700))
def test_a_transport_stream_is_read_alike_in_blocks_of_any_size(payloads, step):
    packets = [b"G\0\5" + bytes([0x10 | n]) + payload for n, payload in enumerate(payloads)]
    data = b"".join(packets)
    blocks = [data[at : at + step] for at in range(0, len(data), step)]
    assert list(read_packets(blocks, 188)) == list(zip(range(0, len(data), 188), packets, strict=True))


@given(st.lists(st.binary(min_size=1, max_size=300), min_size=2, max_size=8), st.integers(1, 400))
def test_framed_packets_come_back_from_segments_of_any_size(payloads, step):
    packets = [write_rtp(RtpPacket(96, False, n, 0, 1, payload)) for n, payload in enumerate(payloads)]
    data, framing = b"".join(len(own).to_bytes(2) + own for own in packets), Framing()
    assert [
        own for at in range(0, len(data), step) for own in framing.push(data[at : at + step], False)
    ] == packets


@given(st.lists(st.binary(max_size=400), min_size=1, max_size=4), st.integers(2, 200))
def test_av1_comes_back_from_its_payloads(bodies, room):
    obus = [b"\x10", *(bytes([av1.FRAME << 3]) + body for body in bodies)]
    payloads, _ = AV1.payload_format.pack([b"".join(map(av1._with_size, obus))], room, 0, False)
    (unit,) = AV1.payload_format.unpack(payloads)
    assert unit.whole and list(av1.split_obus(unit.data)) == obus and max(map(len, payloads)) <= room

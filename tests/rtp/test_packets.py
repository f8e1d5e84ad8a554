"""Packets, payload descriptors and the jitter buffer, on bytes that are laid out from the RFCs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from framemend.rtp.jitter import JitterBuffer
from framemend.rtp.nal import H264_FORMAT, HEVC_FORMAT
from framemend.rtp.packet import RtpPacket, extension_elements
from framemend.rtp.payload import PayloadDescriptor, Unit
from framemend.rtp.vpx import VP8Format, VP9Format


@given(st.lists(st.integers(0, 99), min_size=1), st.integers(0, 65535))
def test_the_buffer_gives_each_packet_once_and_in_order(arrivals, start):
    buffer = JitterBuffer(400)
    packets = [RtpPacket(96, False, (start + n) % 65536, 0, 1, bytes([n])) for n in arrivals]
    given_out = [*(item for packet in packets for item in buffer.push(packet)), *buffer.flush()]
    kept = sorted(set(arrivals))
    assert [packet.payload[0] for _, packet in given_out] == kept
    assert [missing for missing, _ in given_out] == [0, *(np.diff(kept) - 1)]


def test_a_jump_needs_a_second_packet_and_is_a_loss_only_if_time_passed():
    def lost(*packets):
        buffer = JitterBuffer(4)
        for sequence, seconds in packets:
            buffer.push(RtpPacket(96, False, sequence, 90_000 * seconds, 1, b""))
        buffer.flush()
        return buffer.reception.received, buffer.reception.lost

    assert lost((0, 0), (1, 0), (9000, 0), (2, 0)) == (3, 0)
    assert lost((0, 0), (1, 0), (9000, 0), (9001, 0)) == (4, 0)
    assert lost((0, 0), (1, 0), (9000, 9), (9001, 9)) == (4, 8998)
    assert lost((500, 0), (501, 0), (100, 1), (101, 1)) == (4, 0)  # Lower numbers at a later time start anew.


@pytest.mark.parametrize("extension", ["bede0002 30 01 00 41 0708 0000", "10000002 0301 01 00 0402 0708"])
def test_both_forms_of_header_extension(extension):
    assert list(extension_elements(bytes.fromhex(extension))) == [(3, b"\1"), (4, b"\7\x08")]


@pytest.mark.parametrize(
    ("form", "text", "fields"),
    [
        (VP8Format(), "90 e0 8102 07 80", (6, True, (258, 32768), 2, 7)),
        (VP8Format(), "91 90 05 c0", (4, False, (5, 128), 0, None)),
        (VP9Format(), "a8 05 43 09", (4, True, (5, 128), 2, 9, 1)),
        (VP9Format(), "f0 05 20 09 04", (5, False, (5, 128), 1, None, 0, 2)),
        (VP9Format(), "0a 38 00a0005a 014000b4 02 04 01 28 01 02", (16, True)),
    ],
)
def test_payload_descriptors(form, text, fields):
    data = bytes.fromhex(text)
    assert form.descriptor(data + b"frame") == PayloadDescriptor(*fields)
    assert form.descriptor(data[:-1]).size == 0


@pytest.mark.parametrize(("form", "header"), [(H264_FORMAT, b"\x41"), (HEVC_FORMAT, b"\2\1")])
def test_an_aggregate_may_be_padded_or_cut_anywhere(form, header):
    first, second = header + b"first", header + b"second"
    (payload,), _ = form.pack([first, second], 100, 0, False)
    assert form.unpack([payload + bytes(3)]) == [Unit(first), Unit(second)]
    assert form.unpack([payload[:-2]]) == [Unit(first), Unit(second[:-2], whole=False), None]
    assert form.unpack([payload[: -len(second)]]) == [Unit(first), None]

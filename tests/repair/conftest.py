"""Packets from FFmpeg's RTP muxer, and captures that are written field by field, with no help from dpkt."""

import functools
import io
import struct
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from framemend import open_clip
from framemend.bench.ffmpeg import pictures

ENCODERS = {
    "h264": ("libx264", {"bf": "0", "tune": "zerolatency", "profile": "baseline", "crf": "20"}),
    "hevc": (
        "libx265",
        {"preset": "veryfast", "x265-params": "bframes=0:temporal-mvp=0:log-level=none:qp=22:info=0"},
    ),
    "vp8": ("libvpx", {"deadline": "realtime", "cpu-used": "-6", "error-resilient": "default", "b": "300k"}),
    "vp9": (
        "libvpx-vp9",
        {"deadline": "realtime", "lag-in-frames": "0", "error-resilient": "default", "b": "300k"},
    ),
}


class Datagrams(io.RawIOBase):
    """The muxer writes one packet at a time."""

    def __init__(self):
        self.packets = []

    def writable(self):
        return True

    def write(self, data):
        self.packets.append(bytes(data))
        return len(data)


@pytest.fixture(scope="session")
def sender(carphone):
    @functools.cache
    def send(codec, frames=24, size="176x144", ssrc=7, **changes):
        """The packets, RTCP among them, the coded frames, and the pictures that FFmpeg decodes from those."""
        clip, (library, options), sink = (
            open_clip(carphone, frames=frames, size=size),
            ENCODERS[codec],
            Datagrams(),
        )
        muxing = {"packetsize": "400", "ssrc": str(ssrc), "seq": "65500", "strict": "experimental"}
        decoder, coded, played = av.CodecContext.create(codec, "r"), [], []
        with av.open(sink, "w", "rtp", container_options=muxing) as container:
            stream = container.add_stream(library, 30, {"g": "12", **options, **changes})
            stream.width, stream.height, stream.thread_count = clip.info.width, clip.info.height, 1
            stream.codec_context.time_base = Fraction(1, 30)
            for picture in (*pictures(item.frame for item in clip), None):
                for packet in stream.encode(picture):
                    coded.append(bytes(packet))
                    played += decoder.decode(packet)
                    container.mux(packet)
        played = [picture.to_ndarray(format="yuv420p") for picture in (*played, *decoder.decode(None))]
        packets = [packet for packet in sink.packets if not 200 <= packet[1] <= 204]
        # The muxer starts its timestamps at random.
        start = int.from_bytes(packets[0][4:8])
        packets = [p[:4] + ((int.from_bytes(p[4:8]) - start) % 2**32).to_bytes(4) + p[8:] for p in packets]
        return SimpleNamespace(
            packets=packets, with_rtcp=[sink.packets[0], *packets], coded=coded, played=np.stack(played)
        )

    return send


class Wire:
    """The layers of a capture."""

    @staticmethod
    def udp(payload, port=5004):
        return 17, struct.pack(">HHHH", 4000, port, 8 + len(payload), 0) + payload

    @staticmethod
    def tcp(payload, sequence):
        return 6, struct.pack(">HHIIBBHHH", 554, 4000, sequence % 2**32, 0, 0x50, 0x10, 999, 0, 0) + payload

    @staticmethod
    def ip(segment, version=4, number=0, fragment=0):
        protocol, data = segment
        if version == 6:
            return (
                struct.pack(">IHBB", 6 << 28, len(data), protocol, 64)
                + bytes(15)
                + b"\1"
                + bytes(15)
                + b"\2"
                + data
            )
        header = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(data), number, fragment, 64, protocol, 0)
        return header + bytes([192, 0, 2, 1, 192, 0, 2, 2]) + data

    @staticmethod
    def link(packet, kind="ethernet"):
        """The link type, and the frame."""
        ether = b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\0"
        number, header = {
            "ethernet": (1, bytes(12) + ether),
            "vlan": (1, bytes(12) + b"\x81\0\0\5" + ether),
            "cooked": (113, bytes(14) + ether),
            "cooked2": (276, ether + bytes(18)),
            "loopback": (0, b"\x1e\0\0\0" if packet[0] >> 4 == 6 else b"\2\0\0\0"),
            "raw": (101, b""),
        }[kind]
        return number, header + packet

    @staticmethod
    def pcap(frames, order="<", snap=65535, times=None):
        stamps = [divmod(round(time * 10**6), 10**6) for time in times or [0] * len(frames)]
        records = (
            struct.pack(order + "4I", *t, len(f[:snap]), len(f)) + f[:snap]
            for t, (_, f) in zip(stamps, frames, strict=True)
        )
        return struct.pack(order + "IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, snap, frames[0][0]) + b"".join(records)

    @staticmethod
    def pcapng(frames, order="<"):
        def block(kind, body):
            body += bytes(-len(body) % 4)
            return (
                struct.pack(order + "II", kind, len(body) + 12)
                + body
                + struct.pack(order + "I", len(body) + 12)
            )

        links = [147, *{link for link, _ in frames}]
        blocks = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
        blocks += [block(1, struct.pack(order + "HHI", link, 0, 0)) for link in links]
        blocks += [
            block(6, struct.pack(order + "5I", links.index(k), 0, 0, len(f), len(f)) + f) for k, f in frames
        ]
        return b"".join(blocks)

    @classmethod
    def frames(cls, packets, port=5004):
        return [cls.link(cls.ip(cls.udp(packet, port))) for packet in packets]

    @classmethod
    def write(cls, path, packets, **options):
        path.write_bytes(cls.pcap(cls.frames(packets), **options))
        return path


@pytest.fixture(scope="session")
def wire():
    return Wire

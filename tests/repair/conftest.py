"""Packets from FFmpeg's RTP muxer, and captures that are written field by field, with no help from dpkt."""

import contextlib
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
from framemend.codec.ffmpeg.decoder import padded_packet
from framemend.codec.ffmpeg.encoder import listed
from framemend.codec.h264.codec import REPEATABLE

ENCODERS = {
    "h264": ("libx264", {"bf": "0", "tune": "zerolatency", "profile": "baseline", "crf": "20"}),
    "hevc": (
        "libx265",
        {"preset": "veryfast", "x265-params": "bframes=0:temporal-mvp=0:log-level=none:qp=22:info=0"},
    ),
    "vp8": ("libvpx", {"deadline": "realtime", "cpu-used": "-6", "error-resilient": "default", "b": "300k"}),
    "av1": ("libsvtav1", {"preset": "12", "svtav1-params": "pred-struct=1"}),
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
        decoder, coded, played = av.CodecContext.create({"av1": "libdav1d"}.get(codec, codec), "r"), [], []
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


RECORDERS = {
    "h264": ("libx264", {"crf": "20", "x264-params": "keyint=20:scenecut=0:b-adapt=0"}),
    "h264 rows": ("libx264", {"crf": "20", "x264-params": "keyint=20:scenecut=0:b-adapt=0:slices=3"}),
    "baseline": (
        "libx264",
        {"crf": "20", "profile": "baseline", "x264-params": "keyint=20:scenecut=0:slices=3"},
    ),
    "open": ("libx264", {"crf": "20", "x264-params": "keyint=12:scenecut=0:b-adapt=0:open-gop=1"}),
    "mbaff": ("libx264", {"crf": "20", "x264-params": "keyint=20:scenecut=0:b-adapt=0:slices=3:bff=1"}),
    "10 bits": ("libx264", {"crf": "20", "x264-params": "keyint=20:scenecut=0:b-adapt=0"}),
    "hevc": (
        "libx265",
        {"preset": "veryfast", "x265-params": "keyint=20:scenecut=0:b-adapt=0:slices=2:log-level=none"},
    ),
    "mpeg2": ("mpeg2video", {"g": "12", "bf": "2", "b": "600k"}),
    "vp9": ("libvpx-vp9", {"deadline": "realtime", "lag-in-frames": "0", "g": "20"}),
    "av1": ("libsvtav1", {"preset": "12", "g": "20", "svtav1-params": "pred-struct=1"}),
}
RATE = 48_000


def beeps(seconds, rate=RATE):
    """Float mono sound, with a loud tone from 0.2 to 0.3 s and so on every half second, over a faint one."""
    times = np.arange(round(seconds * rate)) / rate
    loud = (times % 0.5 >= 0.2) & (times % 0.5 < 0.3)
    return (np.where(loud, 0.8, 0.1) * np.sin(2 * np.pi * 600 * times)).astype(np.float32)


def code_sound(stream, samples, rate=RATE):
    frame = av.AudioFrame.from_ndarray(samples[None], "fltp", "mono")
    frame.sample_rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
    return [*stream.encode(frame), *stream.encode(None)]


@pytest.fixture(scope="session")
def recorder(carphone):
    @functools.cache
    def coded(kind, frames):
        """A container of the coded clip, which knows the times of its packets."""
        clip, (library, options), file = open_clip(carphone, frames=frames), RECORDERS[kind], io.BytesIO()
        with av.open(file, "w", "ivf" if kind in ("av1", "vp9") else "mpegts") as container:
            if library == "libx264":
                options = options | {"x264-params": f"{options['x264-params']}:{listed(REPEATABLE)}"}
            stream = container.add_stream(library, 25, dict(options), width=176, height=144, thread_count=1)
            stream.pix_fmt = "yuv420p10le" if kind == "10 bits" else "yuv420p"
            context = stream.codec_context
            context.time_base, context.sample_aspect_ratio = Fraction(1, 25), Fraction(12, 11)
            context.colorspace = context.color_primaries = context.color_trc = 1
            for picture in pictures(item.frame for item in clip):
                picture.time_base = context.time_base
                container.mux(stream.encode(picture))
            container.mux(stream.encode(None))
        return file.getvalue()

    def record(kind, muxer, frames=44, sound=None, change=None, time=None, turn=0, options=None):
        """A file. ``change`` maps a packet's number and bytes to new bytes or None, and ``time`` maps its times."""
        file = io.BytesIO()
        with (
            av.open(io.BytesIO(coded(kind, frames))) as source,
            av.open(file, "w", muxer, container_options=options) as target,
        ):
            stream = target.add_stream_from_template(source.streams.video[0], opaque=True)
            if turn:
                stream.set_display_rotation(turn)
            packets = (
                code_sound(target.add_stream(sound, RATE, layout="mono"), beeps(frames / 25)) if sound else []
            )
            start = source.streams.video[0].start_time
            for number, old in enumerate(own for own in source.demux() if own.size):
                if (data := change(number, bytes(old)) if change else bytes(old)) is not None:
                    packets.append(packet := padded_packet(data))
                    packet.stream, packet.is_keyframe, packet.time_base = (
                        stream,
                        old.is_keyframe,
                        Fraction(1, 1000),
                    )
                    stamps = (round(1000 * (own - start) * old.time_base) for own in (old.pts, old.dts))
                    (packet.pts, packet.dts), packet.duration = map(time or int, stamps), 40
            target.mux(sorted(packets, key=lambda own: own.dts * own.time_base))
        return file.getvalue()

    return record


class Player:
    """What FFmpeg makes of a file."""

    @staticmethod
    def open(file):
        return av.open(io.BytesIO(file) if isinstance(file, bytes) else f"file:{file}")

    @classmethod
    def video(cls, file):
        """The luma of each picture, and its time."""
        frames = []
        with cls.open(file) as container:
            container.streams.video[
                0
            ].thread_type = "NONE"  # Threads for slices switch FFmpeg's concealment off.
            for packet in container.demux(video=0):
                with contextlib.suppress(av.FFmpegError):
                    frames += packet.decode()
        lumas = [np.frombuffer(f.planes[0], f"u{-(-f.format.components[0].bits // 8)}") for f in frames]
        lumas = [own.reshape(f.height, -1)[:, : f.width] for own, f in zip(lumas, frames, strict=True)]
        return np.stack(lumas), np.array([frame.time for frame in frames], float)

    @classmethod
    def sound(cls, file):
        """The loudness in each 5 ms from the first picture on, for a player that heeds only the first time."""
        with cls.open(file) as container:
            frames = list(container.decode(audio=0))
        resampler = av.AudioResampler("flt", "mono", 8000)
        start, parts = frames[0].time - cls.video(file)[1][0], []
        for frame in frames:
            frame.pts = None
            parts += [own.to_ndarray()[0] for own in resampler.resample(frame)]
        samples = np.concatenate([np.zeros(max(round(8000 * start), 0)), *parts])[
            max(round(-8000 * start), 0) :
        ]
        return np.abs(samples[: len(samples) // 40 * 40]).reshape(-1, 40).max(1)

    @classmethod
    def beeps(cls, file):
        """When each loud tone starts."""
        loud = cls.sound(file) > 0.4
        return 0.005 * (1 + np.flatnonzero(loud[1:] & ~loud[:-1]))


@pytest.fixture(scope="session")
def player():
    return Player


@pytest.fixture(scope="session")
def coded_beeps():
    def code(codec, rate, seconds=1.0):
        """Each packet with its time in samples, and the decoder's configuration."""
        with av.open(io.BytesIO(), "w", "nut") as container:
            stream = container.add_stream(codec, rate, layout="mono")
            packets = [(own.pts, bytes(own)) for own in code_sound(stream, beeps(seconds, rate), rate)]
            return packets, stream.codec_context.extradata

    return code

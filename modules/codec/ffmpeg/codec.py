"""The base of the real codecs: both ends of a link, whatever the syntax."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import ClassVar, Self

import torch
from torch import Tensor

from framemend.codec.ffmpeg.encoder import EncoderSettings
from framemend.codec.ffmpeg.receiving import PacketDecoder, Tally, receive_reordered
from framemend.codec.ffmpeg.sending import Encoders, PacketEncoder
from framemend.codec.ffmpeg.stream import Remarks, StreamReader, survey
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.codec.reordering.order import Reordering
from framemend.contracts import Codec, reordering_refusal
from framemend.errors import InputError, check_choice, check_range
from framemend.types import AnyConcealer, DecodedFrame, EncoderControl, Frame, SentFrame, VideoInfo

MOST = 1 << 20
"""An upper limit for settings that have none by nature."""

_MOST_B_FRAMES = 16
"""The limit of both x264 and x265."""

_LEAST_MTU, _MOST_MTU = 64, 65507
"""The largest is what a UDP datagram holds."""


class FFmpegCodec(Codec, ABC):
    """An encoder that FFmpeg drives, and FFmpeg's decoder with any concealer in its prediction loop.

    Args:
        kbps: An average rate, or None for a fixed quantiser.
        gop: Frames from one key frame to the next; with 0, only the first is one.
        mtu: The largest RTP packet, with its header of 12 bytes. With None, each slice is a packet.
        stream: A file of any of the four codecs, coded from the source, to send in place of the encoder's output.
        stream_start: The frame of ``stream`` that shows the source's first; None follows the source's own start.
        even_packets: Whether the parts of a slice or a frame that is cut have nearly one size, as libwebrtc's have.
    """

    syntax: ClassVar[Syntax]
    keep_vectors = False
    _encoder_reordering = Reordering()

    def __init__(
        self,
        kbps: float | None,
        gop: int,
        mtu: int | None,
        stream: str | Path | None,
        stream_start: int | None,
        even_packets: bool = False,
    ) -> None:
        super().__init__()
        check_range("gop", gop, 0, MOST, whole=True)
        if kbps is not None:
            check_range("kbps", kbps, 1, MOST)
        if mtu is not None:
            check_range("mtu", mtu, _LEAST_MTU, _MOST_MTU, whole=True)
        if stream_start is not None:
            check_range("stream_start", stream_start, 0, MOST, whole=True)
        self.kbps, self.gop, self.mtu, self.stream_start = kbps, gop, mtu, stream_start
        check_choice("even_packets", even_packets, (True, False))
        self.even_packets = even_packets
        self.stream = None if stream is None else Path(stream).expanduser()
        if self.stream is not None and not self.stream.is_file():
            raise InputError(f"stream is {stream}, which is no file. Give the path of a coded video.")
        self._tally = Tally()
        self._remarks = Remarks()

    @abstractmethod
    def settings(self, info: VideoInfo, decisions: EncoderControl) -> EncoderSettings:
        """The encoder's settings for a clip whose first frame comes with ``decisions``."""

    @property
    def reorders(self) -> bool:  # type: ignore[override]
        return bool(self.delay_frames)

    @functools.cached_property
    def delay_frames(self) -> int:  # type: ignore[override]
        """With B frames, the sender waits for a later frame, and the receiver for a picture that is sent late."""
        return sum(self._encoder_reordering if self.stream is None else survey(self.stream)[0])

    def extra_repr(self) -> str:
        names = ("stream",) if self.stream else ("qp" if self.kbps is None else "kbps", "gop")
        values = {name: getattr(self, name, None) for name in (*names, "mtu")}
        return ", ".join(f"{name}={value}" for name, value in values.items() if value is not None)

    def at_rate(self, kbps: float) -> Self:
        """A copy that codes for an average rate."""
        if self.stream is not None:
            raise InputError(
                "codec.stream is coded already, so its rate cannot be adjusted. "
                "Set rate.kbps and rate.match to null, or leave codec.stream out."
            )
        twin = copy.copy(self)
        FFmpegCodec.__init__(twin, min(max(kbps, 1), MOST), self.gop, self.mtu, None, None, self.even_packets)
        return twin

    def start_encoder(self, info: VideoInfo, streams: int) -> PacketEncoder:
        """Begin a clip that is coded frame by frame into ``streams`` streams."""
        self._check_in_order("a protection that controls the encoder")
        return self._encoder(info, streams)

    def _check_in_order(self, other: str) -> None:
        if self.reorders:
            raise reordering_refusal(other)

    def _encoder(self, info: VideoInfo, streams: int) -> PacketEncoder:
        source: Encoders | StreamReader
        if self.stream is None:
            source = Encoders(self.syntax, self.settings, info, self.kbps, self.gop, streams, self.reorders)
        else:
            source = StreamReader(self.stream, info, self.stream_start, streams)
        self._remarks = source.remarks
        return PacketEncoder(source, self.mtu, self.even_packets)

    def start_decoder(
        self, info: VideoInfo, trials: int, concealer: AnyConcealer | None, device: torch.device
    ) -> PacketDecoder:
        """Begin a clip that is decoded on the CPU and concealed on ``device``, or with no concealer by FFmpeg."""
        self._check_in_order("a decoder that goes frame by frame")
        return PacketDecoder(concealer, device, self._tally, forks=True, keep_vectors=self.keep_vectors)

    def send(self, frames: Iterable[tuple[Frame, Tensor | None]], info: VideoInfo) -> Iterator[SentFrame]:
        """Code frames into packets. Regions only mark packets; they do not change the coding."""
        return self._encoder(info, 1).run(frames)

    def receive(
        self,
        sent: Iterable[tuple[SentFrame, Tensor]],
        info: VideoInfo,
        concealer: AnyConcealer | None,
        device: torch.device,
    ) -> Iterator[DecodedFrame]:
        """As :meth:`start_decoder`, for a whole clip."""
        if self.reorders:
            return receive_reordered(sent, concealer, device, self._tally)
        decoder = PacketDecoder(concealer, device, self._tally, forks=False, keep_vectors=self.keep_vectors)
        return (decoder(frame, lost) for frame, lost in sent)

    def notes(self) -> list[str]:
        """What the user should know of the clip that was sent last, and of FFmpeg's own concealment."""
        return [*self._remarks.notes(), *self._tally.notes()]


def further_parameters(name: str, parameters: Mapping[str, object] | None, example: str) -> dict[str, object]:
    """Check the argument that passes parameters straight to an encoder."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"{name} is {parameters!r}. Give names and values, such as {example}.")
    return dict(parameters or {})


def encoder_reordering(b_frames: int, further: Mapping[str, object]) -> Reordering:
    """Check ``b_frames``, and give the reordering of x264 or x265 with that many and these ``further`` parameters."""
    check_range("b_frames", b_frames, 0, _MOST_B_FRAMES, whole=True)
    count, pyramid = str(further.get("bframes", b_frames)), str(further.get("b-pyramid", 1)).lower()
    return Reordering.of_encoder(
        int(count) if count.isdecimal() else 0, pyramid not in ("0", "false", "none")
    )

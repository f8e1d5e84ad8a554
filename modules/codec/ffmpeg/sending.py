"""The sending end of a real codec: frames in, packets out."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import av
import torch
from torch import Tensor

from framemend.codec.ffmpeg.encoder import Encoder, EncoderSettings
from framemend.codec.ffmpeg.pictures import CodedPicture, PictureParser
from framemend.codec.ffmpeg.stream import Remarks, StreamReader
from framemend.codec.ffmpeg.syntax import PLAIN, Role, Syntax
from framemend.contracts import FrameEncoder
from framemend.errors import InputError
from framemend.ops.cpu import launch
from framemend.types import LONG_TERM_SLOTS, EncoderControl, Frame, Packets, SentFrame, VideoInfo

_LATE = "x265 holds a frame back when it codes several slices, so the protections act one frame later."
_RATE_SLACK = 0.15
"""The share by which a rate may be missed with no note. x264 and x265 come within 10% over two seconds of CIF."""
_TOO_MUCH = "Key frames and headers need more even at the coarsest quantiser, or the clip is too short to even them out"
_TOO_LITTLE = (
    "The clip needs less even at the finest quantiser, or is too short for the rate control to settle"
)
_VP9_SAVES = (
    "In real time, VP9's rate control leaves much of a high rate unspent, the more so with one reference"
)


@dataclasses.dataclass(kw_only=True)
class _RateRemarks(Remarks):
    """Also tells where the pictures of all streams so far miss the rate ``kbps``."""

    syntax: Syntax
    kbps: float | None
    fps: float
    bits: int = 0
    pictures: int = 0

    def notes(self) -> list[str]:
        reached = self.bits * self.fps / max(self.pictures, 1) / 1000
        if not self.kbps or not reached or abs(reached / self.kbps - 1) <= _RATE_SLACK:
            return super().notes()
        cause = _TOO_MUCH if reached > self.kbps else _VP9_SAVES if self.syntax.name == "vp9" else _TOO_LITTLE
        return [
            *super().notes(),
            f"{self.syntax.title} took {reached:.0f} kbit/s where codec.kbps asks for {self.kbps:g}. {cause}. Set "
            f"rate.kbps={self.kbps:g} in its place, which searches for the nearest rate, or change source.size.",
        ]


class Encoders:
    """An encoder for each stream. They open at the first frame, as its control shapes their settings.

    Attributes:
        late: Whether they give out each picture only when they are given the next frame.
    """

    def __init__(
        self,
        syntax: Syntax,
        settings: Callable[[VideoInfo, EncoderControl], EncoderSettings],
        info: VideoInfo,
        kbps: float | None,
        gop: int,
        streams: int,
        reorders: bool,
    ) -> None:
        self._reorders = reorders
        self._settings, self._info, self._kbps, self._gop = settings, info, kbps, gop
        self._parsers = [PictureParser(syntax) for _ in range(streams)]
        self._encoders: list[Encoder] = []
        self._since_key = [0] * streams
        self._latest: CodedPicture | None = None
        self._memory: int | None = None
        self.late = settings(info, EncoderControl()).late
        self.remarks = _RateRemarks(self._parsers[0].caveats, syntax=syntax, kbps=kbps, fps=info.fps)

    def code(self, frame: Frame, control: EncoderControl) -> list[tuple[CodedPicture, ...]]:
        """The pictures that are ready after this frame, each for all streams."""
        if control.kbps is not None and self._kbps is not None:
            raise InputError(
                "A protection sets the bit rate, and the encoder's own rate control would work against it. "
                "Set codec.kbps, rate.kbps and rate.match to null."
            )
        if not self._encoders:
            settings = self._settings(self._info, control)
            self._encoders = [Encoder(settings, self._info, self._kbps) for _ in self._parsers]
            self._memory = settings.memory
        asked = [False] * len(self._encoders)
        if control.key is not None:
            asked = control.key.expand(len(asked)).tolist()
        keys = []
        offsets = None if control.qp_offsets is None else control.qp_offsets.expand(len(asked), -1, -1)
        for stream in range(len(asked)):
            # The libraries give up their periodic key frames for intra refresh, so those are forced.
            due = control.refresh_period is not None and 0 < self._gop <= self._since_key[stream]
            keys.append(due or asked[stream])
            self._since_key[stream] = 1 if keys[-1] else self._since_key[stream] + 1
        roles, skips = _roles(control, len(keys)), [False] * len(keys)
        if control.skip is not None and self._latest is not None and not self.late:
            skips = [
                skip and not key and not role.predicts_from
                for skip, key, role in zip(control.skip.tolist(), keys, roles, strict=True)
            ]
        pictures = {
            stream: encoder.prepared(
                frame, keys[stream], None if offsets is None else offsets[stream], roles[stream]
            )
            for stream, encoder in enumerate(self._encoders)
            if not skips[stream]
        }
        packets: list[list[av.Packet] | None] = [None] * len(keys)

        def encode(start: int, stop: int) -> None:
            for stream in pictures.keys() & range(start, stop):
                packets[stream] = self._encoders[stream].encode(pictures[stream])

        launch(encode, len(keys))
        return self._parse(packets, roles, control.store_in is not None)

    def flush(self) -> list[tuple[CodedPicture, ...]]:
        packets = [encoder.flush() for encoder in self._encoders]
        return self._parse(packets, [PLAIN] * len(packets), False) if packets else []

    def _parse(
        self, packets: Sequence[list[av.Packet] | None], roles: list[Role], has_slots: bool
    ) -> list[tuple[CodedPicture, ...]]:
        """None stands for a frame that a stream has skipped."""
        of_key, streams = Role(stored_in=tuple(range(1, LONG_TERM_SLOTS + 1)) * has_slots), []
        for parser, own, role in zip(self._parsers, packets, roles, strict=True):
            pictures = [
                dataclasses.replace(
                    picture,
                    memory=self._memory,
                    role=of_key if picture.key else role,
                    number=packet.pts if self._reorders else None,
                )
                for packet in own or ()
                if (picture := parser(bytes(packet)))
            ]
            self._latest = pictures[-1] if pictures else self._latest
            if own is None and self._latest is not None:
                pictures = [dataclasses.replace(self._latest, others=(), slices=(), headers=(), role=PLAIN)]
            streams.append(pictures)
        return list(zip(*streams, strict=True))


def _roles(control: EncoderControl, streams: int) -> list[Role]:
    if control.predict_from is None or control.store_in is None:
        return [PLAIN] * streams
    sources, slots = (own.expand(streams).tolist() for own in (control.predict_from, control.store_in))
    return [Role(source, (slot,) * bool(slot)) for source, slot in zip(sources, slots, strict=True)]


class PacketEncoder(FrameEncoder):
    """The payload of each frame is a picture for each stream."""

    def __init__(self, source: Encoders | StreamReader, mtu: int | None, even: bool = False) -> None:
        self._source, self._mtu, self._even, self._count = source, mtu, even, 0
        self._next: list[Frame | None] = []
        self._forced = torch.tensor(False)

    def preview(self, frame: Frame | None) -> None:
        """Name the frame after the one that is coded next, or None if that one is the last.

        Only x265 with several slices needs it. Each decision then takes effect one frame later.
        """
        self._next = [frame]

    def __call__(self, frame: Frame, regions: Tensor | None, control: EncoderControl) -> SentFrame:
        ready = self._ahead(frame, control) if self._source.late else self._source.code(frame, control)
        if len(ready) != 1:
            raise InputError(
                "The encoder does not give one picture for each frame at once, as a link that is stepped needs. "
                "Leave lookahead and frame dropping out of its further parameters."
            )
        return self._sent(ready[0], regions)

    def _ahead(self, frame: Frame, control: EncoderControl) -> list[tuple[CodedPicture, ...]]:
        if not self._next:
            raise InputError(
                "x265 holds a frame back when it codes several slices. Call the encoder's preview with the next "
                "frame first, or set codec.slices=1."
            )
        self._source.remarks.caveats.add(_LATE)
        ready = [] if self._count else self._source.code(frame, control)
        if control.key is not None:
            # A key frame that is on its way answers the request that is repeated meanwhile.
            self._forced = control.key & ~self._forced & bool(self._count)
            control = dataclasses.replace(control, key=self._forced)
        following = self._next.pop()
        return ready + (self._source.flush() if following is None else self._source.code(following, control))

    def run(self, frames: Iterable[tuple[Frame, Tensor | None]]) -> Iterator[SentFrame]:
        """Code a whole clip with no control. Here the encoder may hold frames back, and send them out of order."""
        maps: dict[int, Tensor | None] = {}

        def coded() -> Iterator[tuple[CodedPicture, ...]]:
            for number, (frame, regions) in enumerate(frames):
                maps[number] = regions
                yield from self._source.code(frame, EncoderControl())
            yield from self._source.flush()

        for pictures in coded():
            yield self._sent(
                pictures, maps.pop(self._count if pictures[0].number is None else pictures[0].number)
            )
        if maps:
            raise InputError(
                "The encoder dropped frames. Leave frame dropping out of its further parameters."
            )

    def _sent(self, pictures: tuple[CodedPicture, ...], regions: Tensor | None) -> SentFrame:
        pictures = tuple(picture.in_packets(self._mtu, self._count, self._even) for picture in pictures)
        self._count += 1
        packets = [picture.packets(regions) for picture in pictures]
        if isinstance(remarks := self._source.remarks, _RateRemarks) and remarks.kbps:
            remarks.bits += sum(int(own.bits.sum()) for own in packets)
            remarks.pictures += len(packets)
        key = torch.tensor([picture.key for picture in pictures])
        skipped = torch.tensor([not picture.slices for picture in pictures])
        together = packets[0] if len(packets) == 1 else Packets.stack(packets)
        return SentFrame(together, pictures, key, skipped, pictures[0].number)

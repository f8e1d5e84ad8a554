"""The two ways in which a video gets into the output: coded again, or copied."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import av
from av.container import OutputContainer

from framemend.errors import InputError
from framemend.io.convert import filtered
from framemend.repair.appearance import Appearance
from framemend.repair.formats import Format
from framemend.repair.frame import RepairedFrame
from framemend.repair.sources.source import Coded
from framemend.rtp.packet import CLOCK

_TICK = Fraction(1, CLOCK)


class Encoding:
    """Codes pictures at their true times. A file has one size, so all get ``size``, or else that of the first."""

    def __init__(
        self,
        form: Format,
        pictures: Iterable[RepairedFrame],
        fps: float,
        size: tuple[int, int] | None,
        appearance: Appearance,
        notes: list[str],
    ) -> None:
        self._form, self._pictures, self._fps, self._size = form, iter(pictures), fps, size
        self._appearance, self._notes = appearance, notes

    def __call__(self, container: OutputContainer, zero: float) -> Iterator[av.Packet]:
        if (first := next(self._pictures, None)) is None:
            raise InputError("No frame of the video can be decoded. Give a file that has a whole key frame.")
        form, rate = self._form, Fraction(self._fps).limit_denominator(1001) or Fraction(1, 1001)
        size = self._size or (first.info.width, first.info.height)
        # H.264 in 4:2:0 has only even sizes, and its fields must have them too.
        width, height = (side + side % 2 * (not form.steady) for side in size)
        fields = {"flags": "+ildct+ilme"} if self._appearance.fields and not height % 4 else {}
        stream = container.add_stream(form.encoder, rate, {**form.options, **fields})
        assert isinstance(stream, av.VideoStream)
        context = stream.codec_context
        context.thread_type = "AUTO"  # With frame threads, x264 codes while the next picture is mended.
        context.time_base, context.width, context.height = 1 / rate if form.steady else _TICK, width, height
        known = [own.name for own in context.codec.video_formats or ()]
        wanted = first.original.format.name if first.original else "yuv420p"
        context.pix_fmt = (
            wanted if wanted in known or (form.steady and wanted.startswith("yuv")) else "yuv420p"
        )
        if context.pix_fmt != wanted:
            self._notes.append(f"The pictures are converted from {wanted} to 8-bit 4:2:0.")
        self._appearance.describe(stream)
        return self._packets(stream, itertools.chain([first], self._pictures), size, first.seconds, zero)

    def _packets(
        self,
        stream: av.VideoStream,
        pictures: Iterable[RepairedFrame],
        size: tuple[int, int],
        start: float,
        zero: float,
    ) -> Iterator[av.Packet]:
        context, sizes, uneven, steady = stream.codec_context, [size], False, self._form.steady
        for number, picture in enumerate(pictures):
            frame = picture.original or picture.to_av()
            sizes += [own] if (own := (frame.width, frame.height)) not in sizes else []
            frame = frame.reformat(context.width, context.height, context.pix_fmt, interpolation="BICUBIC")
            if self._appearance.fields:  # Only a filter reaches a picture's flags for interlace.
                frame = filtered(frame, "setfield", self._appearance.fields)
            frame.time_base, frame.pict_type = context.time_base, av.video.frame.PictureType.NONE
            frame.pts = number if steady else round((picture.seconds - zero) * CLOCK)
            uneven |= abs((picture.seconds - start) * self._fps - number) > 0.5
            yield from stream.encode(frame)
        yield from stream.encode(None)
        first, *others = (f"{width}x{height}" for width, height in sizes[:4])
        if others:
            self._notes.append(
                f"The picture size changes, to {', '.join(others)}. All pictures are scaled to {first}."
            )
        if steady and uneven:
            self._notes.append(
                "The frames come at uneven times, and y4m holds only their mean rate. mp4 and mkv keep the times."
            )


class Copying:
    """Passes coded pictures on as they are. ``times`` are their ticks of showing, in the order of sending."""

    def __init__(self, coded: Coded, times: Sequence[int], fps: float, appearance: Appearance) -> None:
        self._coded, self._times, self._fps, self._appearance = coded, times, fps, appearance

    def __call__(self, container: OutputContainer, zero: float) -> Iterator[av.Packet]:
        template = self._coded.template
        stream = container.add_stream_from_template(template, opaque=True, time_base=_TICK)
        stream.codec_context.framerate = Fraction(self._fps).limit_denominator(1001)
        if template.codec_context.codec_tag == "hvc1" and container.format.name in ("mp4", "mov"):
            stream.codec_context.codec_tag = "hvc1"  # Apple's players know HEVC by no other name.
        self._appearance.describe(stream)
        return self._packets(stream, round(zero * CLOCK))

    def _packets(self, stream: av.VideoStream, zero: int) -> Iterator[av.Packet]:
        """Each picture is decoded as many frames early as the most delayed one needs."""
        shown, interval = sorted(self._times), round(CLOCK / self._fps)
        places = {ticks: place for place, ticks in enumerate(shown)}
        depth = max(sent - places[ticks] for sent, ticks in enumerate(self._times))
        decoded = [
            *(shown[0] - early * interval for early in range(depth, 0, -1)),
            *shown,
            shown[-1] + interval,
        ]
        for sent, (packet, ticks) in enumerate(zip(self._coded.packets, self._times, strict=False)):
            packet.stream, packet.time_base = stream, _TICK
            packet.pts, packet.dts, packet.duration = (
                ticks - zero,
                decoded[sent] - zero,
                decoded[sent + 1] - decoded[sent],
            )
            yield packet

"""Driving FFmpeg's encoders, one frame at a time."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

import av
import torch
from av.video.frame import PictureType
from torch import Tensor

from framemend.codec.ffmpeg.syntax import PLAIN, Role
from framemend.errors import InputError
from framemend.types import MACROBLOCK, EncoderControl, Frame, VideoInfo

PRESETS = (
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo",
)  # fmt: skip
"""Those of x264 and x265."""

Filters = tuple[tuple[str, str], ...]

_GRAPHS_KEPT = 12
"""Enough for each role that a frame can have. Regions that move need a new filter graph for each frame."""


@dataclass(frozen=True)
class EncoderSettings:
    """How to run an encoder.

    Attributes:
        library: FFmpeg's name of it.
        key: The codec's argument that holds further parameters, which a message tells the user to mend.
        options: FFmpeg's options.
        memory: How many of the latest pictures decide the decoder's state; None if all since the key frame may.
        offset_unit: FFmpeg's quantiser offset, from -1 to 1, for one step of H.264's quantiser.
        filters: For a frame's role, the names and arguments of the filters through which it passes first.
        late: Whether it gives out each picture only when it is given the next frame.
        quantiser: Where the library takes each frame's quantiser from FFmpeg's ``qmax``, that for an offset which
            the whole frame has.
    """

    library: str
    key: str
    options: Mapping[str, str]
    memory: int | None
    offset_unit: Fraction = Fraction(1, 51)
    filters: Callable[[Role], Filters] = lambda role: ()
    late: bool = False
    quantiser: Callable[[int], int] | None = None


def listed(parameters: Mapping[str, object]) -> str:
    """Parameters as x264 and x265 take them."""
    return ":".join(f"{key}={int(v) if isinstance(v, bool) else v}" for key, v in parameters.items())


def rate_parameters(qp: int, kbps: float | None, decisions: EncoderControl) -> dict[str, object]:
    """The parameters of x264 and x265 for the quantiser and for a clip's decisions."""
    parameters: dict[str, object] = {}
    if decisions.refresh_period is not None:
        parameters |= {"intra-refresh": 1, "keyint": decisions.refresh_period}
    if decisions.qp_offsets is None:
        return parameters | ({"qp": qp} if kbps is None else {})
    # Offsets need adaptive quantisation, which is given no strength to speak of. A fixed quantiser would switch
    # it off, but a constant rate factor that all but ignores the picture's complexity comes to the same.
    return (
        parameters
        | {"aq-mode": 1, "aq-strength": 1e-4}
        | ({"crf": qp, "qcomp": 0.999} if kbps is None else {})
    )


class Encoder:
    """One stream. It runs on one thread, as the output of the libraries depends on the number of threads.

    Args:
        settings: The library and its options.
        info: The clip.
        kbps: An average rate, or None where the options fix the quantiser.
    """

    def __init__(self, settings: EncoderSettings, info: VideoInfo, kbps: float | None) -> None:
        context = av.CodecContext.create(settings.library, "w")
        assert isinstance(context, av.VideoCodecContext)
        context.height, context.width = (side + side % 2 for side in (info.height, info.width))
        context.pix_fmt, context.thread_count = "yuv420p", 1
        context.framerate = Fraction(info.fps).limit_denominator(1001)
        context.bit_rate = 0
        if kbps is not None:
            # The libraries take whole kbit/s. A slightly different frame rate makes up for the fraction.
            context.bit_rate = 1000 * round(kbps)
            context.framerate = Fraction(info.fps * round(kbps) / kbps).limit_denominator(1001)
        context.time_base = 1 / context.framerate
        context.options = dict(settings.options)
        _open(context, settings.key)
        self._context, self._settings, self._count = context, settings, 0
        self._graphs: dict[Filters, av.filter.Graph] = {}

    def prepared(
        self, frame: Frame, key: bool, qp_offsets: Tensor | None, role: Role = PLAIN
    ) -> av.VideoFrame:
        """A batch of one as the next picture for :meth:`encode`."""
        height, width = self._context.height, self._context.width
        planes = zip(frame.planes, (1, 2, 2), strict=True)
        packed = torch.cat([plane[0, : height // s, : width // s].flatten() for plane, s in planes])
        picture = av.VideoFrame.from_ndarray(packed.view(-1, width).cpu().numpy(), format="yuv420p")
        picture.pts, picture.time_base = self._count, self._context.time_base
        self._count += 1
        if qp_offsets is not None and self._settings.quantiser is not None:
            shared = int(qp_offsets.median())
            self._context.qmax, qp_offsets = self._settings.quantiser(shared), qp_offsets - shared
        regions = () if qp_offsets is None else self._regions(qp_offsets)
        if filters := (*self._settings.filters(role), *regions):
            picture = self._filtered(picture, filters)
        picture.pict_type = PictureType.I if key else PictureType.NONE
        return picture

    def encode(self, picture: av.VideoFrame) -> list[av.Packet]:
        """Code a picture, and give the packets that are ready. Other threads can run meanwhile.

        The ``pts`` of a packet counts the pictures that were prepared before its own.
        """
        return self._context.encode(picture)

    def flush(self) -> list[av.Packet]:
        """The packets that an encoder with a lookahead still holds."""
        return self._context.encode(None)

    def _regions(self, qp_offsets: Tensor) -> Iterator[tuple[str, str]]:
        """Rectangles of equal offset. PyAV cannot attach them to a frame, but FFmpeg's ``addroi`` filter can."""
        top = 0
        for row, alike in itertools.groupby(qp_offsets.tolist()):
            left, height = 0, MACROBLOCK * len(list(alike))
            for offset, run in itertools.groupby(row):
                width = MACROBLOCK * len(list(run))
                if offset:
                    share = max(-1, min(offset * self._settings.offset_unit, 1))
                    w, h = min(width, self._context.width - left), min(height, self._context.height - top)
                    yield "addroi", f"x={left}:y={top}:w={w}:h={h}:qoffset={share}"
                left += width
            top += height

    def _filtered(self, picture: av.VideoFrame, filters: Filters) -> av.VideoFrame:
        if (graph := self._graphs.get(filters)) is None:
            if len(self._graphs) == _GRAPHS_KEPT:
                self._graphs.clear()
            graph = self._graphs[filters] = av.filter.Graph()
            graph.threads = 1
            source = graph.add_buffer(
                width=picture.width, height=picture.height, format=picture.format, time_base=picture.time_base
            )
            graph.link_nodes(source, *(graph.add(*step) for step in filters), graph.add("buffersink"))
            graph.configure()
        graph.vpush(picture)
        return graph.vpull()


def _open(context: av.VideoCodecContext, key: str) -> None:
    """FFmpeg only logs a warning about a parameter that it cannot use."""
    level, failure = av.logging.get_level(), []
    av.logging.set_level(av.logging.WARNING)
    av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture() as log:
            context.open()
    except av.FFmpegError as error:
        failure = [str(error.strerror)]
    finally:
        av.logging.set_level(level)
        av.logging.set_skip_repeated(True)
    words = "parsing", "Unknown option", "Invalid value"
    complaints = [
        text.strip()
        for kind, _, text in log
        if kind <= av.logging.ERROR or any(word in text for word in words)
    ]
    unused = [] if failure else [f"it has no option {name}" for name in context.options]
    if causes := complaints or failure or unused:
        raise InputError(f"{key} refuses its settings: {' '.join(causes).rstrip('.')}. Mend codec.{key}.")

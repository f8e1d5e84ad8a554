"""A check of what the loop relies on and FFmpeg does not promise."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import av
import numpy as np

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.decoder import Decoder, Planes, planes_of
from framemend.codec.ffmpeg.encoder import Encoder, EncoderSettings
from framemend.codec.ffmpeg.pictures import PictureParser
from framemend.codec.reordering.decoder import ReorderingDecoder
from framemend.errors import InputError
from framemend.types import Frame, VideoInfo

_SIDE = 64
_EVERY_OTHER_A_B_FRAME = "bframes=1:b-adapt=0:scenecut=0"
_B_FRAME_OPTIONS = {
    "h264": {"x264-params": _EVERY_OTHER_A_B_FRAME},
    "hevc": {"x265-params": f"{_EVERY_OTHER_A_B_FRAME}:log-level=error"},
}


@functools.cache
def probe(name: str) -> None:
    """Raise :class:`InputError` unless FFmpeg's decoder of that name predicts from the pixels that it is given.

    Each frame of a grey clip is replaced with a pattern of its own. The second frame has only skipped blocks, so it
    must show the first pattern. The third is lost, and the fourth must show what was put in its place.
    """
    syntax = syntaxes()[name]
    _check(Decoder(syntax, conceals=False), syntax.plain_options, {1: [0], 3: [2]}, lost=2)


@functools.cache
def probe_reordering(name: str) -> None:
    """As :func:`probe`, for a clip that is shown as I, B, P, B, P, and whose last frame is lost.

    FFmpeg must give out each picture as soon as it is decoded, and a B frame must show the mean of both its patterns.
    """
    decoder = ReorderingDecoder(syntaxes()[name], conceals=False)
    _check(decoder, _B_FRAME_OPTIONS[name], {2: [0], 1: [0, 2], 3: [2, 4]}, lost=4)


def _check(
    decoder: Decoder, options: Mapping[str, str], references: Mapping[int, Sequence[int]], lost: int
) -> None:
    """``references`` names the frames from which some must be predicted, each by its place in the order of showing."""
    syntax, grey, generator = decoder.syntax, Frame.grey(1, _SIDE, _SIDE), np.random.default_rng(0)
    settings = EncoderSettings(syntax.library, syntax.title, options, None)
    encoder, parser = Encoder(settings, VideoInfo("probe", _SIDE, _SIDE, 30), None), PictureParser(syntax)
    frames = range(max(*references, lost) + 1)
    packets = [packet for _ in frames for packet in encoder.encode(encoder.prepared(grey, False, None))]
    patterns = [
        [generator.integers(256, size=p.shape[1:], dtype=np.uint8) for p in grey.planes] for _ in frames
    ]
    holds = True
    try:
        for packet in packets + encoder.flush():
            coded, number = parser(bytes(packet)), packet.pts
            assert coded is not None and number is not None
            picture = decoder.decode(dataclasses.replace(coded, number=number).arrival([number == lost]))
            if number in references:
                expected = _mean([patterns[own] for own in references[number]])
                holds &= picture is not None and all(map(np.array_equal, planes_of(picture), expected))
            decoder.show(patterns[number])
    except ValueError:  # The planes are read-only.
        holds = False
    if not holds:
        raise InputError(
            f"The FFmpeg of PyAV {av.__version__} does not predict from the pictures that it returns, so no "
            f"concealer can run in its loop for {syntax.title}. Install a version that does: pip install 'av==18.1.*'"
        )


def _mean(pictures: Sequence[Planes]) -> Planes:
    return [np.ceil(np.mean(planes, 0)) for planes in zip(*pictures, strict=True)]

"""A check of what the loop relies on and FFmpeg does not promise."""

import functools

import av
import numpy as np

from framemend.codec.ffmpeg.codecs import syntaxes
from framemend.codec.ffmpeg.decoder import Decoder, planes_of
from framemend.codec.ffmpeg.encoder import Encoder, EncoderSettings
from framemend.codec.ffmpeg.pictures import PictureParser
from framemend.errors import InputError
from framemend.types import Frame, VideoInfo

_SIDE = 64


@functools.cache
def probe(name: str) -> None:
    """Raise :class:`InputError` unless FFmpeg's decoder of that name predicts from the pixels that it is given.

    The first frame of a grey clip is replaced with a pattern. The second frame has only skipped blocks, so it
    must show that pattern. The third is lost and replaced with another, which the fourth must show.
    """
    syntax = syntaxes()[name]
    settings = EncoderSettings(syntax.library, syntax.title, syntax.plain_options, None)
    encoder, parser = Encoder(settings, VideoInfo("probe", _SIDE, _SIDE, 30), None), PictureParser(syntax)
    grey, decoder = Frame.grey(1, _SIDE, _SIDE), Decoder(syntax, conceals=False)
    packets = [
        packet for _ in range(4) for packet in encoder.encode(encoder.prepared(grey, False, None))
    ] + encoder.flush()
    generator, holds = np.random.default_rng(0), True
    try:
        for number, coded in enumerate(filter(None, map(parser, packets))):
            picture = decoder.decode(coded.arrival([number == 2]))
            if number % 2:
                holds &= picture is not None and all(
                    map(np.array_equal, planes_of(picture), decoder.shown[0])
                )
            decoder.show([generator.integers(256, size=p.shape[1:], dtype=np.uint8) for p in grey.planes])
    except ValueError:  # The planes are read-only.
        holds = False
    if not holds:
        raise InputError(
            f"The FFmpeg of PyAV {av.__version__} does not predict from the pictures that it returns, so no "
            f"concealer can run in its loop for {syntax.title}. Install a version that does: pip install 'av==18.1.*'"
        )

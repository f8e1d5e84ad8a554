"""What a player must know beside the pixels: their shape and colours, the rotation, and the order of the fields."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import av

from framemend.codec.ffmpeg.decoder import planes_of
from framemend.io.convert import display_matrix, filtered

_FIELD_ORDERS = {"tff": 2, "bff": 3}
"""The values of FFmpeg's ``AVFieldOrder`` for the top field first, and the bottom one."""
_COLOURS = "color_range", "colorspace", "color_primaries", "color_trc"
_ONE, _LAST = 1 << 16, 1 << 30
"""One in a display matrix, and in its last column (ISO/IEC 14496-12, clause 6.2.2)."""


@dataclass(frozen=True)
class Appearance:
    """How the pictures of a video are to be shown.

    Attributes:
        size: The width and the height of the first.
        colours: Their range, matrix, primaries and transfer, by FFmpeg's codes.
        aspect: The width of a pixel over its height; None for square pixels.
        aspect_inside: Whether the bitstream itself states that, and not only its container.
        matrix: The display matrix, which rotates and mirrors; None for none.
        fields: ``tff`` or ``bff`` for interlaced video whose top or bottom field comes first.
    """

    size: tuple[int, int]
    colours: tuple[int, ...]
    aspect: Fraction | None = None
    aspect_inside: bool = True
    matrix: tuple[int, ...] | None = None
    fields: str | None = None

    @classmethod
    def of(cls, picture: av.VideoFrame, coded: Fraction | None, stated: Fraction | None = None) -> Self:
        """That of a decoded picture, which the look spoils. The aspect is ``coded`` in it, or ``stated`` outside."""
        coded, aspect = (own if own and own != 1 else None for own in (coded, stated or coded))
        matrix = display_matrix(picture)
        colours = tuple(int(getattr(picture, name)) for name in _COLOURS)
        fields = _field_order(picture) if picture.interlaced_frame else None
        return cls((picture.width, picture.height), colours, aspect, aspect == coded, matrix, fields)

    def describe(self, stream: av.VideoStream) -> None:
        """Put all but the size into a stream that is to be written."""
        context = stream.codec_context
        for name, code in zip(_COLOURS, self.colours, strict=True):
            setattr(context, name, code)
        if self.aspect:
            context.sample_aspect_ratio = self.aspect
        if self.matrix:
            stream.set_display_matrix(self.matrix)
        if self.fields:
            context.field_order = _FIELD_ORDERS[self.fields]


def turning(quarters: int, mirrored: bool) -> tuple[int, ...] | None:
    """The display matrix that turns a picture clockwise by quarters, and then swaps its left and its right."""
    cosine, sine = ((1, 0), (0, 1), (-1, 0), (0, -1))[quarters]
    across = -_ONE if mirrored else _ONE
    matrix = cosine * across, sine * _ONE, 0, -sine * across, cosine * _ONE, 0, 0, 0, _LAST
    return matrix if quarters or mirrored else None


def _field_order(picture: av.VideoFrame) -> str:
    """PyAV does not tell it. But the filter that puts the top field first moves the rows only if it was not."""
    picture.make_writable()
    planes_of(picture)[0][:2, 0] = 0, 1
    return "bff" if planes_of(filtered(picture, "fieldorder", "tff"))[0][0, 0] else "tff"

"""The codecs that the loop knows."""

from framemend.codec.ffmpeg.syntax import Syntax


def syntaxes() -> dict[str, Syntax]:
    """Each codec's syntax, by FFmpeg's name of the codec."""
    # The packages of the codecs build on this one, so they are imported late.
    from framemend.codec.h264.syntax import H264
    from framemend.codec.hevc.syntax import HEVC
    from framemend.codec.vpx.syntax import VP8, VP9

    return {syntax.name: syntax for syntax in (H264, HEVC, VP8, VP9)}

"""Real VP8 and VP9, coded by libvpx and decoded by FFmpeg, with any concealer in the loop."""

from framemend.codec.vpx.codec import VP8Codec, VP9Codec

__all__ = ["VP8Codec", "VP9Codec"]

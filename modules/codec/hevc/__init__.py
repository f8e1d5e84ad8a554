"""Real HEVC, coded by x265 and decoded by FFmpeg, with any concealer in the loop."""

from framemend.codec.hevc.codec import HEVCCodec

__all__ = ["HEVCCodec"]

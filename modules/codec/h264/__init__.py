"""Real H.264, coded by x264 and decoded by FFmpeg, with any concealer in the loop."""

from framemend.codec.h264.codec import H264Codec

__all__ = ["H264Codec"]

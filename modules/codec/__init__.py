"""Coding pictures into packets, and decoding them with a concealer in the loop."""

from framemend.codec.block import BlockCodec
from framemend.codec.block.leaky import LeakyBlend
from framemend.codec.block.parity import VectorParity
from framemend.codec.h264 import H264Codec
from framemend.codec.hevc import HEVCCodec
from framemend.codec.vpx import VP8Codec, VP9Codec

__all__ = ["BlockCodec", "H264Codec", "HEVCCodec", "LeakyBlend", "VP8Codec", "VP9Codec", "VectorParity"]

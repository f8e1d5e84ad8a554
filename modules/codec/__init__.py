"""Coding pictures into packets, and decoding them with a concealer in the loop."""

from framemend.codec.block import BlockCodec
from framemend.codec.h264 import H264Codec
from framemend.codec.leaky import LeakyBlend
from framemend.codec.parity import VectorParity

__all__ = ["BlockCodec", "H264Codec", "LeakyBlend", "VectorParity"]

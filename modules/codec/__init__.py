"""Coding pictures into packets, and decoding them with a concealer in the loop."""

from framemend.codec.block import BlockCodec
from framemend.codec.block.leaky import LeakyBlend
from framemend.codec.block.parity import VectorParity
from framemend.codec.h264 import H264Codec
from framemend.codec.hevc import HEVCCodec
from framemend.codec.latent import LatentCodec
from framemend.codec.vpx import VP8Codec, VP9Codec
from framemend.contracts import Codec, FrameDecoder, FrameEncoder
from framemend.types import DecodedFrame, EncoderControl, Packets, SentFrame

__all__ = [
    "BlockCodec",
    "Codec",
    "DecodedFrame",
    "EncoderControl",
    "FrameDecoder",
    "FrameEncoder",
    "H264Codec",
    "HEVCCodec",
    "LatentCodec",
    "LeakyBlend",
    "Packets",
    "SentFrame",
    "VP8Codec",
    "VP9Codec",
    "VectorParity",
]

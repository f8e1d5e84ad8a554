"""Our own codec, in the manner of MPEG-4 part 2, which decodes a batch of loss trials at once."""

from framemend.codec.block.codec import BlockCodec

__all__ = ["BlockCodec"]

"""Turning and mirroring what is decoded, so that it meets a source that was set upright."""

import torch
from torch import Tensor

from framemend.codec.ffmpeg.syntax import Layout
from framemend.io.convert import set_upright
from framemend.types import MACROBLOCK, DecodedFrame, Frame, Motion, Origin


def upright_cells(cells: Tensor, layout: Layout, origin: Origin, side: int) -> Tensor:
    """Turn ``(batch, rows, columns, ...)`` values of blocks that are ``side`` pixels wide.

    Padding stays at the right and the bottom, so mirrored blocks may not line up. Each takes the value at its centre.
    """
    sizes = [layout.height, layout.width]
    if origin.transposed:
        cells, sizes = cells.transpose(1, 2), sizes[::-1]
    for axis in origin.flipped:
        centres = side * torch.arange(cells.shape[1 + axis], device=cells.device) + side // 2
        cells = cells.index_select(1 + axis, (sizes[axis] - 1 - centres).clamp(min=0) // side)
    return cells.contiguous()


def upright(decoded: DecodedFrame, layout: Layout, origin: Origin) -> DecodedFrame:
    """The pictures, their losses and their vectors as the viewer has them."""
    if not origin.transposed and not origin.flipped:
        return decoded
    planes = []
    for plane, scale in zip(decoded.frame.planes, (1, 2, 2), strict=True):
        plane = set_upright(plane[:, : -(-layout.height // scale), : -(-layout.width // scale)], origin)
        for axis in 1, 2:
            size = plane.shape[axis]
            padded = torch.arange(size + -size % (MACROBLOCK // scale), device=plane.device)
            plane = plane.index_select(axis, padded.clamp(max=size - 1))
        planes.append(plane)

    def turned(motion: Motion) -> Motion:
        vectors, inter = (upright_cells(part, layout, origin, 8) for part in (motion.vectors, motion.inter))
        parts = vectors.unbind(3)[:: -1 if origin.transposed else 1]
        signed = [-part if axis in origin.flipped else part for axis, part in enumerate(parts)]
        return Motion(torch.stack(signed, 3), inter)

    return DecodedFrame(
        Frame(*planes),
        upright_cells(decoded.lost, layout, origin, MACROBLOCK),
        motion=decoded.motion and turned(decoded.motion),
        references=decoded.references and {offset: turned(own) for offset, own in decoded.references.items()},
    )

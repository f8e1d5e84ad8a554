"""Conversion between 4:2:0 YUV frames and RGB."""

import torch
from torch import Tensor
from torch.nn import functional

from framemend.errors import check_choice
from framemend.ops.blocks import enlarge
from framemend.types import Frame

_RED_AND_BLUE = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}


def _constants(matrix: str, full_range: bool) -> tuple[float, float, int, int, int]:
    check_choice("The colour matrix", matrix, tuple(_RED_AND_BLUE))
    black, luma_span, chroma_span = (0, 255, 255) if full_range else (16, 219, 224)
    return *_RED_AND_BLUE[matrix], black, luma_span, chroma_span


def to_rgb(frame: Frame, matrix: str = "bt601", full_range: bool = False) -> Tensor:
    """Convert to float32 ``(batch, 3, height, width)`` in [0, 1]."""
    kr, kb, black, luma_span, chroma_span = _constants(matrix, full_range)
    y = (frame.y.float() - black) / luma_span
    u, v = (enlarge((plane.float() - 128) / chroma_span, 2) for plane in (frame.u, frame.v))
    red, blue = y + 2 * (1 - kr) * v, y + 2 * (1 - kb) * u
    return torch.stack([red, (y - kr * red - kb * blue) / (1 - kr - kb), blue], 1).clamp(0, 1)


def from_rgb(rgb: Tensor, matrix: str = "bt601", full_range: bool = False) -> Frame:
    """Convert float ``(batch, 3, height, width)`` in [0, 1], with sides that are multiples of 16."""
    kr, kb, black, luma_span, chroma_span = _constants(matrix, full_range)
    red, green, blue = rgb.float().unbind(1)
    y = kr * red + (1 - kr - kb) * green + kb * blue
    u, v = (functional.avg_pool2d((c - y) / (2 * (1 - k)), 2) for c, k in ((blue, kb), (red, kr)))
    planes = y * luma_span + black, u * chroma_span + 128, v * chroma_span + 128
    return Frame(*(plane.round().clamp(0, 255).to(torch.uint8) for plane in planes))

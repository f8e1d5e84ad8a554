"""The built-in head-and-shoulders clip, drawn from the public-domain portrait that matplotlib ships.

The sitter is cut out along a fixed outline and set before a backdrop tiled from the rest of the photograph.
The camera pans and zooms, the flag ripples, and the sitter sways, tilts her head and speaks. Mask and face
box go through the same warp as the picture, so they are exact. Positions are in pixels of the photograph.
"""

import importlib.util
import math
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor
from torch.nn import functional

from framemend.io.convert import pad, padded_frame
from framemend.io.limits import Size
from framemend.io.source import DEFAULT_FPS
from framemend.types import SourceFrame

_OUTLINE = (
    (10, 700), (18, 540), (27, 450), (38, 405), (52, 383), (90, 369), (135, 357), (175, 340), (192, 322),
    (201, 312), (198, 297), (178, 286), (163, 268), (160, 235), (154, 205), (156, 175), (155, 150), (154, 115),
    (162, 96), (175, 84), (184, 63), (200, 49), (219, 41), (232, 28), (255, 24), (282, 29), (302, 42),
    (325, 49), (343, 65), (352, 88), (364, 89), (371, 135), (368, 180), (375, 192), (371, 218), (361, 250),
    (358, 280), (346, 300), (330, 308), (333, 318), (362, 342), (410, 362), (460, 376), (492, 393), (505, 425),
    (518, 480), (530, 700),
)  # fmt: skip
_FACE = (176, 138, 176, 196)
_NECK = 262, 370
_MOUTH = 266, 290
_CANVAS = 560, 700
_BACKDROP = 1000, 760
_VIEW = 540
"""What the shorter side of the picture spans, unless that shows more than the backdrop has."""


def _photograph() -> np.ndarray:
    """Found without importing matplotlib, which takes half a second."""
    package = importlib.util.find_spec("matplotlib")
    assert package and package.origin
    with Image.open(Path(package.origin).parent / "mpl-data" / "sample_data" / "grace_hopper.jpg") as image:
        return np.asarray(image.convert("YCbCr"))


def _layer(pixels: np.ndarray, scale: float) -> Tensor:
    """``(1, channels, height, width)``, filtered for being shown at ``scale``."""
    layer = torch.from_numpy(pixels.astype(np.float32)).permute(2, 0, 1)[None].contiguous()
    size = [max(2, round(side * min(scale, 1))) for side in pixels.shape[:2]]
    return functional.interpolate(layer, size, mode="bicubic", antialias=True)


def _sample(layer: Tensor, grid: Tensor, mode: str = "bilinear") -> Tensor:
    return functional.grid_sample(layer, grid[None], mode, "reflection", align_corners=False)[0]


def _grid(x: Tensor, y: Tensor, extent: Size) -> Tensor:
    return torch.stack(torch.broadcast_tensors(x * (2 / extent[0]) - 1, y * (2 / extent[1]) - 1), -1)


def _swing(seconds: float, period: float, phase: float = 0) -> float:
    return math.sin(2 * math.pi * seconds / period + phase)


class Portrait:
    """Draws any frame of the endless clip at one size."""

    def __init__(self, size: Size) -> None:
        self.size = size
        self._scale = max(min(size) / _VIEW, size[1] / 600)
        photograph = _photograph() * np.array([219, 224, 224]) / 255 + np.array([16, 15.56, 15.56])
        outline = Image.new("L", (4 * _CANVAS[0], 4 * _CANVAS[1]))
        ImageDraw.Draw(outline).polygon([(4 * x, 4 * y) for x, y in _OUTLINE], fill=255)
        sitter = np.pad(photograph, ((0, _CANVAS[1] - 600), (0, _CANVAS[0] - 512), (0, 0)), mode="edge")
        self._sitter = _layer(sitter, self._scale)
        self._opacity = _layer(np.asarray(outline.reduce(4))[..., None] / 255, self._scale)
        flag, wall = photograph[:340, :150], photograph[:340, 385:]
        strip = np.concatenate([flag, flag[::-1, ::-1], flag, wall, wall[:, ::-1], flag[:, ::-1]], 1)
        self._backdrop = _layer(np.concatenate([strip, strip[::-1]]), self._scale)

    def __getitem__(self, index: int) -> SourceFrame:
        seconds = index / DEFAULT_FPS
        width, height = self.size
        zoom = self._scale * (1 + 0.04 * _swing(seconds, 7.3))
        camera = 262 + 34 * _swing(seconds, 4.1), 262 + 9 * _swing(seconds, 2.9, 1)
        x = (torch.arange(width) + 0.5 - width / 2) / zoom + camera[0]
        y = (torch.arange(height)[:, None] + 0.5 - height / 2) / zoom + camera[1]

        ripple = 2.5 * torch.sin(y / 45 - 5 * seconds)
        far = _grid(x + 250 + ripple, y + 70, _BACKDROP)

        sway = 42 * _swing(seconds, 3.1, 3.6) + 5 * _swing(seconds, 0.83), 5 * _swing(seconds, 1.3)
        tilt = 0.09 * _swing(seconds, 1.9, 0.5)
        x, y = x - sway[0] - _NECK[0], y - sway[1] - _NECK[1]
        # The head turns about the neck as one piece, and the turn fades out towards the shoulders.
        angle = tilt * ((30 - y) / 60).clamp(0, 1)
        jaw = 5 * _swing(seconds, 0.47) ** 2 * torch.exp(-(((y + _NECK[1] - _MOUTH[1]) / 22) ** 2))
        speech = jaw * torch.exp(-(((x + _NECK[0] - _MOUTH[0]) / 45) ** 2))
        cos, sin = angle.cos(), angle.sin()
        near = _grid(x * cos + (y * sin + _NECK[0]), (y * cos + _NECK[1]) - x * sin - speech, _CANVAS)

        opacity = _sample(self._opacity, near)[0].clamp(0, 1) * (near.abs().amax(-1) < 1)
        luma = _sample(self._backdrop[:, :1], far, "bicubic"), _sample(self._sitter[:, :1], near, "bicubic")
        chroma = _sample(self._backdrop[:, 1:], far[::2, ::2]), _sample(self._sitter[:, 1:], near[::2, ::2])
        planes = [*torch.lerp(*luma, opacity), *torch.lerp(*chroma, opacity[::2, ::2])]
        frame = padded_frame(*(plane.round().clamp(0, 255).to(torch.uint8).numpy() for plane in planes))

        dx, dy = _FACE[0] + _FACE[2] / 2 - _NECK[0], _FACE[1] + _FACE[3] / 2 - _NECK[1]
        left = dx * math.cos(tilt) - dy * math.sin(tilt) + _NECK[0] + sway[0] - _FACE[2] / 2 - camera[0]
        top = dx * math.sin(tilt) + dy * math.cos(tilt) + _NECK[1] + sway[1] - _FACE[3] / 2 - camera[1]
        box = [left * zoom + width / 2, top * zoom + height / 2, _FACE[2] * zoom, _FACE[3] * zoom]
        return SourceFrame(frame, pad((opacity > 0.5).numpy()), torch.tensor([box]))

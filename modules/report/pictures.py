"""Pictures for the report, as uint8 RGB ``(height, width, 3)``."""

import importlib
from collections.abc import Sequence
from types import ModuleType

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor

from framemend.metrics.base import rgb_pictures
from framemend.types import GREY, MACROBLOCK, Frame, Motion, VideoInfo

Colour = tuple[int, int, int]

RED, YELLOW = (225, 40, 60), (255, 215, 0)

LARGEST_ERROR = 64
"""The luma error at which the colours of an error map end."""

_CROPS, _CROP_SIDE, _ENLARGEMENT = 3, 2 * MACROBLOCK, 4
_PIXELS_PER_LINE = 250
"""A box's line is one pixel thicker for each so many of the picture's shorter side."""
_GOLDEN_TURN = 0.618
"""Steps of the golden ratio round the colour wheel keep neighbours far apart."""


def picture(frame: Frame, info: VideoInfo) -> np.ndarray:
    """The first of a batch, cropped to its true size."""
    return _channels_last(rgb_pictures(frame.select(0).to("cpu"), info)[0])


def _per_pixel(grid: Tensor, image: np.ndarray) -> np.ndarray:
    return grid.cpu().numpy().repeat(MACROBLOCK, 0).repeat(MACROBLOCK, 1)[: image.shape[0], : image.shape[1]]


def _borders(labels: np.ndarray) -> np.ndarray:
    return (np.diff(labels, axis=0, prepend=labels[:1]) != 0) | (
        np.diff(labels, axis=1, prepend=labels[:, :1]) != 0
    )


def _torchvision() -> ModuleType:
    """It takes seconds to import, which only a run that draws should pay."""
    return importlib.import_module("torchvision")


def _channels_first(image: np.ndarray) -> Tensor:
    return torch.tensor(image).permute(2, 0, 1)


def _channels_last(image: Tensor) -> np.ndarray:
    return image.permute(1, 2, 0).contiguous().numpy()


def marked(image: np.ndarray, pixels: Tensor | np.ndarray, colour: Colour) -> np.ndarray:
    """Fill the pixels marked in bool ``(height, width)``."""
    draw = _torchvision().utils.draw_segmentation_masks
    return _channels_last(draw(_channels_first(image), torch.as_tensor(pixels), alpha=1, colors=colour))


def painted(image: np.ndarray, blocks: Tensor, colour: Colour = RED) -> np.ndarray:
    """Fill the macroblocks marked in bool ``(rows, columns)``."""
    return marked(image, _per_pixel(blocks, image), colour)


def outlined(image: np.ndarray, blocks: Tensor, colour: Colour = YELLOW) -> np.ndarray:
    """Draw a line round the macroblocks marked in bool ``(rows, columns)``."""
    return marked(image, _borders(_per_pixel(blocks, image)), colour)


def boxed(image: np.ndarray, boxes: Tensor | None, colour: Colour) -> np.ndarray:
    """Draw ``(boxes, 4)`` rectangles, each given as x, y, width and height."""
    if boxes is None or not len(boxes):
        return image
    vision, line = _torchvision(), 1 + min(image.shape[:2]) // _PIXELS_PER_LINE
    corners = vision.ops.box_convert(boxes, "xywh", "xyxy")
    return _channels_last(
        vision.utils.draw_bounding_boxes(_channels_first(image), corners, colors=colour, width=line)
    )


def round_the_blocks(blocks: Tensor) -> tuple[slice, slice]:
    """The rows and columns of pixels of the smallest rectangle round the macroblocks of a bool ``(rows, columns)``."""
    left, top, right, bottom = (
        (MACROBLOCK * _torchvision().ops.masks_to_boxes(blocks[None])[0]).long().tolist()
    )
    return slice(top, bottom + MACROBLOCK), slice(left, right + MACROBLOCK)


def motion_map(motion: Motion, info: VideoInfo) -> np.ndarray:
    """The first of a batch in the colours of optical flow, and grey where a block has no vector."""
    flow = motion.vectors[0].cpu().flip(2).permute(2, 0, 1).float()
    blocks = marked(
        _channels_last(_torchvision().utils.flow_to_image(flow)), ~motion.inter[0].cpu(), (GREY,) * 3
    )
    return blocks.repeat(MACROBLOCK // 2, 0).repeat(MACROBLOCK // 2, 1)[: info.height, : info.width]


def packet_map(image: np.ndarray, index: Tensor) -> np.ndarray:
    """Tint each packet of int64 ``(rows, columns)`` in a hue of its own."""
    labels = _per_pixel(index, image)
    hue = 2 * np.pi * (labels[..., None] * _GOLDEN_TURN + np.arange(3) / 3)
    tinted = 0.6 * image + 0.4 * 127.5 * (1 + np.cos(hue))
    return np.where(_borders(labels)[..., None], 0.4 * tinted, tinted).astype(np.uint8)


def numbered(places: Tensor) -> np.ndarray:
    """A grid with the numbers of int64 ``(rows, columns)`` in it, and a hue for each row's worth of them."""
    rows, columns = places.shape
    white = np.full((rows * MACROBLOCK, columns * MACROBLOCK, 3), 255, np.uint8)
    image = Image.fromarray(packet_map(white, places // columns).repeat(3, 0).repeat(3, 1))
    pen = ImageDraw.Draw(image)
    for (row, column), place in np.ndenumerate(places.numpy()):
        middle = 3 * MACROBLOCK * (column + 0.5), 3 * MACROBLOCK * (row + 0.5)
        pen.text(middle, str(place), "black", anchor="mm", font_size=22)
    return np.array(image)


def worst_places(errors: np.ndarray) -> list[tuple[int, int]]:
    """The top and the left of the macroblocks with the largest sum of ``(height, width)``; no two are neighbours."""
    padded = np.pad(errors, [(0, -side % MACROBLOCK) for side in errors.shape]).astype(float)
    sums = padded.reshape(-1, MACROBLOCK, padded.shape[1] // MACROBLOCK, MACROBLOCK).sum((1, 3))
    places: list[tuple[int, int]] = []
    while len(places) < _CROPS and sums.max() >= 0:
        row, column = map(int, np.unravel_index(sums.argmax(), sums.shape))
        places.append((MACROBLOCK * row, MACROBLOCK * column))
        sums[max(0, row - 1) : row + 2, max(0, column - 1) : column + 2] = -1
    return places


def enlarged(image: np.ndarray, places: Sequence[tuple[int, int]]) -> np.ndarray:
    """These macroblocks with their surroundings, side by side, with each pixel as a square."""
    crops, margin = [], (_CROP_SIDE - MACROBLOCK) // 2
    for place in places:
        top, left = (
            max(0, min(at - margin, side - _CROP_SIDE)) for at, side in zip(place, image.shape, strict=False)
        )
        crop = image[top : top + _CROP_SIDE, left : left + _CROP_SIDE]
        crop = crop.repeat(_ENLARGEMENT, 0).repeat(_ENLARGEMENT, 1)
        crops.append(np.pad(crop, [(0, 0), (0, _ENLARGEMENT), (0, 0)], constant_values=255))
    return np.hstack(crops)[:, :-_ENLARGEMENT]


def error_map(errors: np.ndarray) -> np.ndarray:
    """Absolute errors ``(height, width)`` in matplotlib's colours "inferno"."""
    import matplotlib

    return matplotlib.colormaps["inferno"](errors / LARGEST_ERROR, bytes=True)[..., :3].copy()

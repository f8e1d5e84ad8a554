"""Pictures for the report, as uint8 RGB ``(height, width, 3)``."""

import numpy as np
from PIL import Image, ImageDraw
from torch import Tensor

from framemend.ops import to_rgb
from framemend.types import MACROBLOCK, Frame, VideoInfo

RED, YELLOW = (225, 40, 60), (255, 215, 0)


def picture(frame: Frame, info: VideoInfo) -> np.ndarray:
    """The first of a batch, cropped to its true size."""
    rgb = to_rgb(frame.select(0).to("cpu"), info.matrix, info.full_range)[0, :, : info.height, : info.width]
    return (255 * rgb).round().byte().permute(1, 2, 0).contiguous().numpy()


def _per_pixel(grid: Tensor, image: np.ndarray) -> np.ndarray:
    return grid.cpu().numpy().repeat(MACROBLOCK, 0).repeat(MACROBLOCK, 1)[: image.shape[0], : image.shape[1]]


def _borders(labels: np.ndarray) -> np.ndarray:
    return (np.diff(labels, axis=0, prepend=labels[:1]) != 0) | (
        np.diff(labels, axis=1, prepend=labels[:, :1]) != 0
    )


def painted(image: np.ndarray, blocks: Tensor, colour: tuple[int, int, int] = RED) -> np.ndarray:
    """Fill the macroblocks marked in bool ``(rows, columns)``."""
    return np.where(_per_pixel(blocks, image)[..., None], np.array(colour, np.uint8), image)


def outlined(image: np.ndarray, blocks: Tensor, colour: tuple[int, int, int] = YELLOW) -> np.ndarray:
    """Draw a line round the macroblocks marked in bool ``(rows, columns)``."""
    return np.where(_borders(_per_pixel(blocks, image))[..., None], np.array(colour, np.uint8), image)


def packet_map(image: np.ndarray, index: Tensor) -> np.ndarray:
    """Tint each packet of int64 ``(rows, columns)`` in a hue of its own."""
    labels = _per_pixel(index, image)
    hue = 2 * np.pi * (labels[..., None] * 0.618 + np.arange(3) / 3)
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

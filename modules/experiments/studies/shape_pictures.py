"""The pictures in the report of a video object: contours, splines and wrong pixels."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import torch
from PIL import Image, ImageDraw
from torch import Tensor

from framemend.experiments.study import Case, Job
from framemend.ops.blocks import enlarge
from framemend.report.figures import Gallery
from framemend.report.pictures import RED, YELLOW, marked, painted, picture, round_the_blocks
from framemend.shape import ConcealedShape
from framemend.shape.link import bounding_box
from framemend.shape.patches import contour, grow
from framemend.types import GREY, MACROBLOCK, Frame, SourceFrame

_BLUE, _WHITE = (40, 150, 255), (255, 255, 255)
_LEAST_SIDE = 560
_SHAPES = (
    "Frame {} of the first trial, round the object. Lost macroblocks are lighter, and the true contour is white. "
    "Red pixels are wrongly opaque and blue ones wrongly transparent. Splines and connecting points are yellow."
)


def object_frame(shape: ConcealedShape) -> Frame:
    """The first object of a batch on grey; it is white where it has no texture."""
    alpha = shape.alpha[:1].cpu()
    grey = Frame.grey(*alpha.shape)
    if shape.texture is None:
        return Frame(grey.y.masked_fill(alpha, 235), grey.u, grey.v)
    masks = alpha, alpha[:, ::2, ::2], alpha[:, ::2, ::2]
    planes = shape.texture.select(0).to("cpu").planes
    return Frame(*(torch.where(mask, plane, GREY) for mask, plane in zip(masks, planes, strict=True)))


class ShapePictures:
    """Gathers one frame of each variant, under the last condition of each family."""

    def __init__(self, job: Job) -> None:
        self._info = job.clip.info
        self._conditions = set({case.family: case.condition for case in job.cases}.values())
        self._frames: dict[str, int] = {}
        self._shapes: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
        self._textures: dict[str, dict[str, np.ndarray]] = defaultdict(dict)

    def frame_for(self, case: Case, proposed: int) -> int | None:
        """The frame to show, if any: the one that the first variant of the condition proposed."""
        return (
            self._frames.setdefault(case.condition, proposed) if case.condition in self._conditions else None
        )

    def add(self, case: Case, source: SourceFrame, shape: ConcealedShape, lost: Tensor) -> None:
        """Draw the first of a batch of concealed objects, whose lost macroblocks are ``lost``."""
        assert source.mask is not None
        original, lost = source.mask[None], lost[:1].cpu()
        shown = grow(bounding_box(original)) if original.any() else torch.ones_like(lost)
        crop = round_the_blocks(shown[0])
        self._shapes[case.condition][case.variant] = wrong_pixels(shape, original, lost, crop)
        if shape.texture is not None:
            textures = self._textures[case.condition]
            if not textures:
                whole = picture(object_frame(ConcealedShape(original, source.frame)), self._info)
                textures.update(source=whole[crop], damaged=painted(whole, lost[0])[crop])
            textures[case.variant] = picture(object_frame(shape), self._info)[crop]

    def galleries(self) -> Iterator[Gallery]:
        for condition, pictures in self._shapes.items():
            number = self._frames[condition]
            yield Gallery(f"Contours and wrong pixels: {condition}", _SHAPES.format(number), pictures)
            if condition in self._textures:
                caption = f"Frame {number} of the first trial. Red blocks are lost; earlier losses show too."
                yield Gallery(f"What the viewer sees: {condition}", caption, self._textures[condition])


def wrong_pixels(
    shape: ConcealedShape, original: Tensor, lost: Tensor, crop: tuple[slice, ...]
) -> np.ndarray:
    """The first of a batch of concealed objects over the ``original`` one, with its splines."""
    alpha = shape.alpha[:1].cpu()
    shade = 20 + 90 * original[0] + 45 * enlarge(lost, MACROBLOCK)[0]
    pixels = shade.byte()[..., None].repeat(1, 1, 3).numpy()
    for marks, colour in (
        (contour(original) & original, _WHITE),
        (alpha & ~original, RED),
        (original & ~alpha, _BLUE),
    ):
        pixels = marked(pixels, marks[0], colour)
    zoom = max(1, round(_LEAST_SIDE / max(pixels[crop].shape)))
    image = Image.fromarray(pixels[crop].repeat(zoom, 0).repeat(zoom, 1))
    if shape.curves is not None:
        pen, (plane, curves) = ImageDraw.Draw(image), shape.curves
        origin = torch.tensor([crop[0].start, crop[1].start])
        for curve in (zoom * (curves[plane == 0].cpu() - origin)).flip(2).tolist():
            pen.line([tuple(point) for point in curve], YELLOW)
            for x, y in curve[0], curve[-1]:
                pen.ellipse((x - 2, y - 2, x + 2, y + 2), YELLOW)
    return np.array(image)

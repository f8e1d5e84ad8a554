"""Calling a user's model by its convention."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import parse_size
from framemend.learned.adapters.presets import Convention
from framemend.learned.adapters.programs import describe, input_names, script_on
from framemend.ops.blocks import enlarge
from framemend.ops.colour import from_rgb, to_rgb
from framemend.types import MACROBLOCK, Frame


@dataclass(frozen=True)
class Channels:
    """Turns frames into a model's float32 ``(batch, channels, height, width)`` in [0, 1], and back."""

    colour: str
    matrix: str = "bt601"
    full_range: bool = False

    def __post_init__(self) -> None:
        check_choice("matrix", self.matrix, ("bt601", "bt709", "bt2020"))
        check_choice("full_range", self.full_range, (True, False))

    def of(self, frame: Frame) -> Tensor:
        if self.colour == "luma":
            return frame.y[:, None] / 255
        if self.colour == "yuv":
            return torch.stack([frame.y, enlarge(frame.u, 2), enlarge(frame.v, 2)], 1) / 255
        rgb = to_rgb(frame, self.matrix, self.full_range)
        return rgb.flip(1) if self.colour == "bgr" else rgb

    def frame(self, channels: Tensor, plain: Frame) -> Frame:
        """``plain`` gives the chroma of a ``luma`` model."""
        channels = channels.clamp(0, 1)
        if self.colour in ("rgb", "bgr"):
            return from_rgb(
                channels.flip(1) if self.colour == "bgr" else channels, self.matrix, self.full_range
            )
        luma, *chroma = channels.unbind(1)
        y, *chroma = (
            (255 * p).round().byte() for p in (luma, *(functional.avg_pool2d(c, 2) for c in chroma))
        )
        return Frame(y, *(chroma or plain.planes[1:]))


class ModelAdapter(nn.Module):
    """Calls a model by its :class:`~framemend.learned.adapters.presets.Convention`, and checks what comes back.

    Shape:
        - Input: float ``(batch, channels, height, width)`` pictures in [0, 1], the current one first,
          then the past, newest first, and then the future; bool ``(batch, rows, columns)``, True where lost; and
          for a model that takes ``distances``, each picture's ``(batch, pictures)`` offset in time.
        - Output: the model's picture on the same scale, of the first input's shape. Pictures that lose
          nothing are not shown to the model.
    """

    def __init__(self, model: nn.Module, rules: Convention, batch: int | None) -> None:
        super().__init__()
        if batch is not None:
            check_range("batch", batch, 1, 10**6, whole=True)
        self.model, self.rules = model, rules
        self._fixed_batch: int | None = getattr(model, "fixed_batch", None)
        self._batch = self._fixed_batch or batch
        self._placed: dict[torch.device, nn.Module] = {}

    def forward(self, pictures: Sequence[Tensor], lost: Tensor, offsets: Tensor | None = None) -> Tensor:
        holes = enlarge(lost, MACROBLOCK)
        masks = [holes, *[torch.zeros_like(holes)] * (len(pictures) - 1)]
        present = 0 if self.rules.layout == "bchw" else len(pictures) - 1 - self.rules.future
        order = [*range(present, -1, -1), *range(present + 1, len(pictures))]
        pictures, masks = ([items[place] for place in order] for items in (pictures, masks))
        return self.fill(
            pictures, masks, present, len(pictures), None if offsets is None else offsets[:, order]
        )

    def fill(
        self,
        pictures: Sequence[Tensor],
        masks: Sequence[Tensor],
        present: int,
        local: int,
        offsets: Tensor | None = None,
    ) -> Tensor:
        """The model's version of one picture among several.

        Args:
            pictures: In the model's order.
            masks: For each, bool ``(batch, height, width)``, True where it is to be filled.
            present: The index of the picture that is wanted.
            local: So many of the pictures are consecutive frames. The rest are references from farther off.
            offsets: ``(batch, pictures)``, how many frames after the wanted one each is shown.
        """
        if self.rules.distances and offsets is None:
            raise InputError("Only a concealer of pictures is told distances. Set distances=false.")
        filled, hit = pictures[present].clone(), masks[present].flatten(1).any(1).nonzero()[:, 0]
        for part in hit.split(self._batch or len(filled)) if len(hit) else ():
            count = len(part)
            if self._fixed_batch:
                part = part[torch.arange(self._fixed_batch, device=part.device).clamp(max=count - 1)]
            frames, holes = (
                torch.stack([tensor[part] for tensor in tensors], 1) for tensors in (pictures, masks)
            )
            more = [offsets[part]] if offsets is not None and self.rules.distances else []
            filled[part[:count]] = self._fill(frames, holes.to(frames.dtype), present, local, more)[:count]
        return filled

    def _fill(self, frames: Tensor, holes: Tensor, present: int, local: int, more: list[Tensor]) -> Tensor:
        rules, (low, high), whole = self.rules, self.rules.value_range, frames.shape[3:]
        size = tuple(whole) if rules.size is None else parse_size(rules.size, "size")[::-1]
        image, holes = (self._padded(_scaled(x, size)) for x in (frames.flatten(1, 2), holes))
        # After scaling, a pixel to which any lost one contributed is lost.
        image, holes = (low + (high - low) * image).unflatten(1, frames.shape[1:3]), holes.unsqueeze(2) > 0
        if not isinstance(rules.hole, str):
            image = image.masked_fill(holes, rules.hole)
        output = self._picture(self._call(image, holes, local, more), image.shape, present, local)
        output = output[..., : size[0], : size[1]].to(frames.dtype)
        if not output.isfinite().all():
            raise InputError(
                f"{self.name} returned NaN or infinity. Check its weights, and that it expects "
                f"value_range {list(rules.value_range)} and a mask that is 1 where {rules.mask}."
            )
        return (_scaled(output, whole) - low) / (high - low)

    def _padded(self, pictures: Tensor) -> Tensor:
        for axis, multiple in zip((2, 3), self.rules.multiples, strict=True):
            if extra := -(side := pictures.shape[axis]) % multiple:
                index = torch.arange(side + extra, device=pictures.device)
                if self.rules.padding == "mirror":
                    index = torch.minimum(index % (2 * side), 2 * side - 1 - index % (2 * side))
                pictures = pictures.index_select(axis, index.clamp(max=side - 1))
        return pictures

    @functools.cached_property
    def _call_by_signature(self) -> str:
        names = input_names(self.model)[: -1 if self.rules.distances else None]
        return "image_mask" if len(names) > 1 else "dict" if names == ["batch"] else "stacked"

    @property
    def call(self) -> str:
        """The convention's, with ``auto`` settled."""
        return self._call_by_signature if self.rules.call == "auto" else self.rules.call

    def _call(self, image: Tensor, holes: Tensor, local: int, more: list[Tensor]) -> Any:
        if self.rules.layout == "bchw":
            image, holes = image.flatten(1, 2), holes[:, 0]
        dtype = next((p.dtype for p in self.model.parameters() if p.is_floating_point()), image.dtype)
        image, mask = image.to(dtype), (holes if self.rules.mask == "missing" else ~holes).to(dtype)
        inputs: tuple[Any, ...] = {
            "image_mask": lambda: (image, mask),
            "stacked": lambda: (torch.cat([image, mask], -3),),
            "mask_first": lambda: (torch.cat([mask - 0.5, image], -3),),
            "image": lambda: (image,),
            "image_count": lambda: (image, local),
            "dict": lambda: ({"image": image, "mask": mask},),
        }[self.call]()
        inputs += tuple(own.to(dtype) for own in more)
        if image.device not in self._placed:
            self._placed[image.device] = script_on(self.model, image.device)
        try:
            if getattr(self.model, "takes_local_frames", False):
                return self.model(*inputs, local)
            return self._placed[image.device](*inputs)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:
            shown = ", ".join(
                str(tuple(x.shape) if isinstance(x, Tensor) else x) for x in inputs if not isinstance(x, dict)
            )
            raise InputError(
                f"{self.name} failed on inputs of {shown or tuple(image.shape)}: {describe(error)} "
                "Check the settings call, layout, colour, past, multiple, size and batch."
            ) from error

    def _picture(self, result: Any, shape: torch.Size, present: int, local: int) -> Tensor:
        """The present frame in whatever the model returned."""
        if isinstance(result, Mapping | tuple | list):
            keys = tuple(result if isinstance(result, Mapping) else range(len(result)))
            wanted = (
                "predicted_image" if self.call == "dict" and self.rules.output == 0 else self.rules.output
            )
            check_choice(f"{self.name} returns several things, and output", wanted, keys)
            result = result[wanted]  # type: ignore[index]
        batch, count, *one = shape
        fitting = [(batch, *one)]
        for frames in dict.fromkeys((count, local)) if self.rules.layout == "btchw" else ():
            fitting += [(batch * frames, *one), (batch, frames, *one)]
        if not isinstance(result, Tensor) or result.shape not in fitting:
            got = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise InputError(
                f"{self.name} returned {got}, but must return a tensor of {' or '.join(map(str, fitting))}. "
                "Check colour, and set multiple if the model halves and doubles the sides."
            )
        result = result.reshape(batch, -1, *one)
        return result[:, min(present, result.shape[1] - 1)]

    @property
    def name(self) -> str:
        return getattr(self.model, "original_name", type(self.model).__name__)


def _scaled(pictures: Tensor, size: Sequence[int]) -> Tensor:
    if pictures.shape[2:] == tuple(size):
        return pictures
    return functional.interpolate(pictures, tuple(size), mode="bilinear", antialias=True)

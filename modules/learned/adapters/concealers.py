"""A user's own model as a concealer of texture or of shape."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from framemend.conceal import BilinearConcealer
from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import PathLike, parse_size
from framemend.learned.adapters.loading import describe, load_model
from framemend.learned.adapters.presets import Convention, convention
from framemend.ops.blocks import enlarge, paste
from framemend.ops.colour import from_rgb, to_rgb
from framemend.shape import ConcealedShape, DamagedShape, NearestShapeConcealer
from framemend.types import MACROBLOCK, DamagedFrame, Frame


class ModelAdapter(nn.Module):
    """Calls a model by its :class:`~framemend.learned.adapters.presets.Convention`, and checks what comes back.

    Shape:
        - Input: float32 ``(batch, channels, height, width)`` pictures in [0, 1], the current one first and
          then the past, newest first; and bool ``(batch, rows, columns)``, True where lost.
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

    def forward(self, pictures: Sequence[Tensor], lost: Tensor) -> Tensor:
        filled, hit = pictures[0].clone(), lost.flatten(1).any(1).nonzero()[:, 0]
        for part in hit.split(self._batch or len(lost)) if len(hit) else ():
            if self._fixed_batch:
                part = part[torch.arange(self._fixed_batch, device=part.device).clamp(max=len(part) - 1)]
            holes = enlarge(lost[part], MACROBLOCK)[:, None].float()
            filled[part] = self._fill(torch.cat([picture[part] for picture in pictures], 1), holes)
        return filled

    def _fill(self, image: Tensor, holes: Tensor) -> Tensor:
        rules, (low, high), whole = self.rules, self.rules.value_range, image.shape[2:]
        size = tuple(whole) if rules.size is None else parse_size(rules.size, "size")[::-1]
        tall, wide = (-side % multiple for side, multiple in zip(size, rules.multiples, strict=True))
        image, holes = (
            functional.pad(_scaled(x, size), (0, wide, 0, tall), "replicate") for x in (image, holes)
        )
        # After scaling, a pixel to which any lost one contributed is lost.
        frames, holes = (low + (high - low) * image).unflatten(1, (rules.past + 1, -1)), holes > 0
        frames[:, 0].masked_fill_(holes, rules.hole)
        output = self._picture(self._call(frames, holes), frames.shape)[..., : size[0], : size[1]].float()
        if not output.isfinite().all():
            raise InputError(
                f"{self._name} returned NaN or infinity. Check its weights, and that it expects "
                f"value_range {list(rules.value_range)} and a mask that is 1 where {rules.mask}."
            )
        return (_scaled(output, whole) - low) / (high - low)

    def _call(self, frames: Tensor, holes: Tensor) -> Any:
        rules, count = self.rules, frames.shape[1]
        if rules.layout == "btchw":
            image, holes = frames.flip(1), functional.pad(holes[:, None], (0, 0) * 3 + (count - 1, 0))
        else:
            image = frames.flatten(1, 2)
        dtype = next((p.dtype for p in self.model.parameters() if p.is_floating_point()), torch.float32)
        image, mask = image.to(dtype), (holes if rules.mask == "missing" else ~holes).to(dtype)
        styles: dict[str, tuple[Any, ...]] = {"image_mask": (image, mask), "image_count": (image, count)}
        inputs = styles.get(rules.call) or (
            torch.cat([image, mask], -3) if rules.call == "stacked" else image,
        )
        try:
            return self.model(*inputs)
        except Exception as error:
            shown = ", ".join(str(tuple(x.shape) if isinstance(x, Tensor) else x) for x in inputs)
            raise InputError(
                f"{self._name} failed on inputs of {shown}: {describe(error)} "
                "Check the settings call, layout, colour, past, multiple, size and batch."
            ) from error

    def _picture(self, result: Any, shape: torch.Size) -> Tensor:
        """The current frame in whatever the model returned."""
        if isinstance(result, Mapping | tuple | list):
            keys = tuple(result if isinstance(result, Mapping) else range(len(result)))
            check_choice(f"{self._name} returns several things, and output", self.rules.output, keys)
            result = result[self.rules.output]  # type: ignore[index]
        batch, count, *one = shape
        fitting = [(batch, *one)]
        if self.rules.layout == "btchw":
            fitting += [(batch * count, *one), (batch, count, *one)]
        if not isinstance(result, Tensor) or result.shape not in fitting:
            got = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
            raise InputError(
                f"{self._name} returned {got}, but must return a tensor of {' or '.join(map(str, fitting))}. "
                "Check colour, and set multiple if the model halves and doubles the sides."
            )
        return result.reshape(batch, -1, *one)[:, -1]

    @property
    def _name(self) -> str:
        return getattr(self.model, "original_name", type(self.model).__name__)


def _scaled(pictures: Tensor, size: Sequence[int]) -> Tensor:
    if pictures.shape[2:] == tuple(size):
        return pictures
    return functional.interpolate(pictures, tuple(size), mode="bilinear", antialias=True)


class ModelConcealer(nn.Module):
    """Fills lost macroblocks from a model's picture, and keeps the received ones.

    Where the past is shorter than the model wants, its oldest frame repeats; where there is none, the
    bilinear concealment of the current frame stands in. That also gives the chroma for a ``luma`` model.

    Args:
        model: See :func:`~framemend.learned.load_model`, as for the next two.
        weights: A state dict or safetensors file.
        arguments: Keywords for the model's class.
        preset: ``plain``, ``lama``, ``sttn`` or ``e2fgvi``.
        batch: The most trials in one call of the model; None is all.
        matrix: The clip's colour matrix, for RGB: ``bt601``, ``bt709`` or ``bt2020``.
        full_range: Whether the clip's samples span 0 to 255.
        **settings: Fields of :class:`~framemend.learned.adapters.presets.Convention` that replace the preset's.

    Example:
        >>> from framemend import erase
        >>> white = ModelConcealer(nn.Identity(), call="image", colour="luma", hole=1)
        >>> white(erase(Frame.grey(1, 16, 32), torch.tensor([[[False, True]]]))).y[0, 0, 15:17].tolist()
        [128, 255]
    """

    def __init__(
        self,
        model: nn.Module | PathLike | None = None,
        weights: PathLike | None = None,
        arguments: Mapping[str, Any] | None = None,
        preset: str = "plain",
        batch: int | None = None,
        matrix: str = "bt601",
        full_range: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__()
        check_choice("matrix", matrix, ("bt601", "bt709", "bt2020"))
        check_choice("full_range", full_range, (True, False))
        rules = convention(preset, settings)
        self.adapter = ModelAdapter(load_model(model, weights, arguments), rules, batch)
        self.history, self.colour, self.space = rules.past, rules.colour, (matrix, full_range)
        self.spatial = BilinearConcealer()

    @torch.no_grad()
    def forward(self, damaged: DamagedFrame) -> Frame:
        plain = self.spatial(damaged)
        past = list(damaged.past[: self.history]) or [plain] * self.history
        frames = [plain, *past, *past[-1:] * (self.history - len(past))]
        filled = self.adapter([self._channels(frame) for frame in frames], damaged.lost).clamp(0, 1)
        return paste(damaged.frame, self._frame(filled, plain), damaged.lost)

    def _channels(self, frame: Frame) -> Tensor:
        if self.colour == "luma":
            return frame.y[:, None] / 255
        if self.colour == "yuv":
            return torch.stack([frame.y, enlarge(frame.u, 2), enlarge(frame.v, 2)], 1) / 255
        rgb = to_rgb(frame, *self.space)
        return rgb.flip(1) if self.colour == "bgr" else rgb

    def _frame(self, channels: Tensor, plain: Frame) -> Frame:
        if self.colour in ("rgb", "bgr"):
            return from_rgb(channels.flip(1) if self.colour == "bgr" else channels, *self.space)
        luma, *chroma = channels.unbind(1)
        y, *chroma = (
            (255 * p).round().byte() for p in (luma, *(functional.avg_pool2d(c, 2) for c in chroma))
        )
        return Frame(y, *(chroma or plain.planes[1:]))


class ModelShapeConcealer(nn.Module):
    """Fills lost shape from a model that sees the alpha plane as a picture of one channel.

    With ``past=1`` it also sees the previous concealed plane; in a clip's first plane, the nearest received
    pixels stand in.

    Args:
        model: As for :class:`ModelConcealer`, like all others but the next.
        threshold: Outputs above this are opaque; by default the middle of ``value_range``. Use 0 for logits.
    """

    def __init__(
        self,
        model: nn.Module | PathLike | None = None,
        weights: PathLike | None = None,
        arguments: Mapping[str, Any] | None = None,
        batch: int | None = None,
        threshold: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        rules = convention("plain", settings)
        check_range("past", rules.past, 0, 1, whole=True)
        low, high = rules.value_range
        if threshold is not None:
            check_range("threshold", threshold, -65535, 65535)
        self.level = 0.5 if threshold is None else (threshold - low) / (high - low)
        self.adapter = ModelAdapter(load_model(model, weights, arguments), rules, batch)
        self.spatial = NearestShapeConcealer()

    @torch.no_grad()
    def forward(self, damaged: DamagedShape) -> ConcealedShape:
        past = [damaged.past or self.spatial(damaged) for _ in range(self.adapter.rules.past)]
        planes = [alpha[:, None].float() for alpha in (damaged.alpha, *(shape.alpha for shape in past))]
        opaque = self.adapter(planes, damaged.lost)[:, 0] > self.level
        return ConcealedShape(torch.where(enlarge(damaged.lost, MACROBLOCK), opaque, damaged.alpha))

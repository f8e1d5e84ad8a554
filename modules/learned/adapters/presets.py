"""How a model wants to be called, and the conventions of well-known inpainting models."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import parse_size


@dataclass(frozen=True)
class Convention:
    """The inputs and the output of a model.

    Attributes:
        colour: ``rgb``, ``bgr``, ``yuv`` (4:4:4) or ``luma``.
        value_range: What the least and the greatest sample become.
        hole: The value of lost pixels, as the model sees it.
        multiple: Both sides, or the height and the width, are padded to multiples of this.
        size: ``WxH`` to scale pictures to before that, or None.
        mask: Where the mask is 1: ``missing`` or ``received``.
        past: How many earlier frames the model gets.
        layout: ``bchw`` puts them behind the current frame's channels, newest first. ``btchw`` puts them
            before it in time, oldest first, and gives each a mask with no hole.
        call: ``image_mask`` is ``model(image, mask)``, ``stacked`` is ``model(image)`` with the mask as the
            last channel, ``image`` is ``model(image)``, and ``image_count`` is ``model(image, frames)``.
        output: The index or the key of the pictures, where the model returns several things.
    """

    colour: str = "rgb"
    value_range: Sequence[float] = (0.0, 1.0)
    hole: float = 0.0
    multiple: int | Sequence[int] = 1
    size: str | None = None
    mask: str = "missing"
    past: int = 0
    layout: str = "bchw"
    call: str = "image_mask"
    output: int | str = 0

    def __post_init__(self) -> None:
        check_choice("colour", self.colour, ("rgb", "bgr", "yuv", "luma"))
        check_choice("mask", self.mask, ("missing", "received"))
        check_choice("layout", self.layout, ("bchw", "btchw"))
        check_choice("call", self.call, ("image_mask", "stacked", "image", "image_count"))
        check_range("past", self.past, 0, 64, whole=True)
        check_range("hole", self.hole, -65535, 65535)
        for name, pair, example in (
            ("value_range", self.value_range, "[-1,1]"),
            ("multiple", self.multiples, "8"),
        ):
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{name} is {pair!r}. Give it like {name}={example}.")
        check_range("The start of value_range", self.value_range[0], -65535, 65535)
        check_range("The end of value_range", self.value_range[1], self.value_range[0] + 1e-3, 65535)
        for multiple in self.multiples:
            check_range("multiple", multiple, 1, 4096, whole=True)
        if self.size is not None:
            parse_size(self.size, "size")

    @property
    def multiples(self) -> Sequence[int]:
        """Of the height and of the width."""
        return (self.multiple, self.multiple) if isinstance(self.multiple, int) else self.multiple


PRESETS = {
    "plain": Convention(),
    "lama": Convention(multiple=8),
    "sttn": Convention(value_range=(-1, 1), size="432x240", past=4, layout="btchw"),
    "e2fgvi": Convention(value_range=(-1, 1), multiple=(60, 108), past=4, layout="btchw", call="image_count"),
}


def convention(preset: str, settings: dict[str, Any]) -> Convention:
    """A preset with those of ``settings`` that are not None laid over it.

    Example:
        >>> convention("sttn", {"past": 2, "size": None}).size
        '432x240'
    """
    check_choice("preset", preset, tuple(PRESETS))
    for name in settings:
        check_choice("A setting", name, tuple(field.name for field in dataclasses.fields(Convention)))
    return dataclasses.replace(PRESETS[preset], **{k: v for k, v in settings.items() if v is not None})

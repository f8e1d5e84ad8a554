"""How a model wants to be called, and the conventions of well-known inpainting models."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import parse_size

CALLS = ("image_mask", "stacked", "mask_first", "image", "image_count", "dict", "auto")


@dataclass(frozen=True)
class Convention:
    """The inputs and the output of a model.

    Attributes:
        colour: ``rgb``, ``bgr``, ``yuv`` (4:4:4) or ``luma``.
        value_range: What the least and the greatest sample become.
        hole: The value of lost pixels, as the model sees it; ``keep`` leaves a plain concealment there.
        multiple: Both sides, or the height and the width, are padded to multiples of this.
        size: ``WxH`` to scale pictures to before that, or None.
        mask: Where the mask is 1: ``missing`` or ``received``.
        past: How many earlier frames the model gets as a concealer.
        layout: ``bchw`` puts them behind the current frame's channels, newest first. ``btchw`` puts them
            before it in time, oldest first, and gives each a mask.
        call: ``image_mask`` is ``model(image, mask)``. ``stacked`` has the mask as the last channel, and
            ``mask_first`` has it, less a half, as the first. ``image`` has no mask. ``image_count`` is
            ``model(image, local_frames)``, and ``dict`` is ``model({"image": image, "mask": mask})``.
            ``auto`` chooses ``image_mask``, ``stacked`` or ``dict`` by the model's signature.
        output: The index or the key of the pictures, where the model returns several things.
        padding: ``edge`` repeats the border, and ``mirror`` reflects the picture in it.
        future: How many later frames the model gets as a concealer, nearest first. In ``bchw`` they follow the past,
            and in ``btchw`` the current frame. Only a B frame has any; otherwise the nearest earlier frame stands in.
        distances: Whether the model takes one more input: float ``(batch, frames)``, how many frames after the current
            one each of its pictures is shown.
    """

    colour: str = "rgb"
    value_range: Sequence[float] = (0.0, 1.0)
    hole: float | str = 0.0
    multiple: int | Sequence[int] = 1
    size: str | None = None
    mask: str = "missing"
    past: int = 0
    layout: str = "bchw"
    call: str = "image_mask"
    output: int | str = 0
    padding: str = "edge"
    future: int = 0
    distances: bool = False

    def __post_init__(self) -> None:
        check_choice("colour", self.colour, ("rgb", "bgr", "yuv", "luma"))
        check_choice("mask", self.mask, ("missing", "received"))
        check_choice("layout", self.layout, ("bchw", "btchw"))
        check_choice("call", self.call, CALLS)
        check_choice("padding", self.padding, ("edge", "mirror"))
        check_range("past", self.past, 0, 64, whole=True)
        check_range("future", self.future, 0, 16, whole=True)
        check_choice("distances", self.distances, (True, False))
        if self.hole != "keep":
            check_range("hole", self.hole, -65535, 65535)  # type: ignore[arg-type]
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


_VIDEO = Convention(value_range=(-1, 1), past=4, layout="btchw")

PRESETS = {
    "plain": Convention(),
    # advimman/lama: bin/to_jit.py at b311798 and saicinpainting/training/trainers/base.py at 882bcc3. The traced
    # file takes an image and a mask, the Lightning module a dict of them, and its generator both stacked.
    "lama": Convention(multiple=8, call="auto"),
    # researchmm/STTN: test.py at ed542d7.
    "sttn": dataclasses.replace(_VIDEO, size="432x240"),
    # MCG-NKU/E2FGVI: test.py at 22024e3.
    "e2fgvi": dataclasses.replace(_VIDEO, multiple=(60, 108), call="image_count", padding="mirror"),
    # ruiliu-ai/FuseFormer: test.py at 77aea80.
    "fuseformer": dataclasses.replace(_VIDEO, size="432x240", call="image"),
    # Picsart-AI-Research/MI-GAN: scripts/demo.py at ad94e48.
    "migan": Convention(value_range=(-1, 1), size="256x256", mask="received", call="mask_first"),
    # See framemend.learned.ProPainter, which masks the frames itself after it has found their flow.
    "propainter": dataclasses.replace(_VIDEO, hole="keep", multiple=8),
}


def convention(
    preset: str, settings: Mapping[str, Any], arguments: Mapping[str, Any] | None = None
) -> Convention:
    """A preset with ``settings`` laid over it. None leaves a setting to the preset, but for ``size``.

    A ``size`` of None scales nothing, and ``preset`` leaves it to the preset. That of ``migan`` follows the
    ``resolution`` among the ``arguments`` of its class.

    Example:
        >>> [convention("sttn", {"past": None, "size": size}).size for size in ("preset", None)]
        ['432x240', None]
    """
    check_choice("preset", preset, tuple(PRESETS))
    rules = PRESETS[preset]
    if preset == "migan" and isinstance(arguments, Mapping) and (side := arguments.get("resolution")):
        rules = dataclasses.replace(rules, size=f"{side}x{side}")
    for name in settings:
        check_choice("A setting", name, tuple(field.name for field in dataclasses.fields(Convention)))
    given = {
        name: value for name, value in settings.items() if value != ("preset" if name == "size" else None)
    }
    return dataclasses.replace(rules, **given)

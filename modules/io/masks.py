"""Object masks from a folder of images."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image
from torch import Tensor

from framemend.errors import InputError
from framemend.io.convert import pad
from framemend.io.images import image_size, list_images, load_image
from framemend.io.limits import Size

_VOID = 255
_MOST_OBJECTS = 127


def davis_masks(folder: Path, frames: Sequence[Path]) -> Path | None:
    """The masks beside a ``JPEGImages/.../NAME`` folder, if each of these frames has one."""
    if not frames or "JPEGImages" not in folder.parts[-3:]:
        return None
    tail = ("Annotations" if part == "JPEGImages" else part for part in folder.parts[-3:])
    masks = Path(*folder.parts[:-3], *tail)
    return masks if all((masks / f"{frame.stem}.png").is_file() for frame in frames) else None


def _numbers(files: Sequence[Path]) -> list[int]:
    """The number that tells the files apart, such as 5 in ``cam1_00005_v2``; empty if there is none."""
    found = [[int(digits) for digits in re.findall("[0-9]+", file.stem)] for file in files]
    columns = zip(*found, strict=True) if len(set(map(len, found))) == 1 else ()
    return next((list(column) for column in columns if len(set(column)) == len(files)), [])


def _pair(masks: Sequence[Path], frames: Sequence[Path], count: int) -> tuple[dict[int, Path], str] | None:
    """The mask of each frame that has one, and what pairs them; None where only their order can.

    ``frames`` has the files of a folder of images, and is empty for a video of ``count`` frames.
    """
    named = {mask.stem.casefold(): mask for mask in masks}
    stems = [frame.stem.casefold() for frame in frames]
    if frames and len(named) == len(masks) and (set(named) <= set(stems) or set(stems) <= set(named)):
        return {index: named[stem] for index, stem in enumerate(stems) if stem in named}, "name"
    numbers = _numbers(masks)
    if len(masks) >= count or not numbers:
        return None
    first = int(min(numbers) == 1 or (min(numbers) > 0 and max(numbers) == count))
    places = {number: index for index, number in enumerate(_numbers(frames) or range(first, first + count))}
    # Numbers that have gaps, or that begin well inside those of the frames, do not count the first frames.
    fit, has_gaps = set(numbers) <= set(places), max(numbers) - min(numbers) >= len(numbers)
    if not has_gaps and not (fit and min(numbers) > min(places) + 1):
        return None
    if not fit:
        raise InputError(
            f"{masks[0].parent} has {len(masks)} masks for {count} frames, and the numbers in their names are "
            "not those of the frames. Name each mask as its frame."
        )
    pairs = {places[number]: mask for number, mask in zip(numbers, masks, strict=True)}
    return pairs, f"the numbers in their names ({pairs[min(pairs)].name} is that of frame {min(pairs)})"


def _settings_for(masked: Sequence[int], count: int) -> str:
    """The settings that select the first evenly spaced frames of ``masked`` from a source of ``count``."""
    step = masked[1] - masked[0] if len(masked) > 1 else 1
    even = range(masked[0], count, step)
    length = sum(1 for _ in itertools.takewhile(set(masked).__contains__, even))
    settings = {"start": (masked[0], 0), "step": (step, 1), "frames": (length, len(even))}
    return " ".join(f"source.{key}={value}" for key, (value, usual) in settings.items() if value != usual)


def _levels(image: Image.Image) -> tuple[np.ndarray, bool]:
    """One number a pixel, and whether those are indices into a colour palette."""
    if image.mode == "P":
        colours = np.array(image.getpalette()).reshape(-1, 3)
        indices = np.asarray(image)
        # Optimisers store grey and two-tone masks with a palette in any order, white first too.
        if np.ptp(colours[np.unique(indices).clip(max=len(colours) - 1)], axis=1).any():
            return indices, True
    if image.has_transparency_data and np.min(alpha := np.asarray(image.convert("RGBA"))[..., 3]) < 255:
        return alpha, False
    if image.mode == "F":
        levels = np.asarray(image)
        return (levels * 255 if levels.max() <= 1 else levels), False
    if image.mode.startswith("I"):
        levels = np.asarray(image)
        return (levels >> 8 if levels.max() > 32767 else levels), False
    return np.asarray(image.convert("RGB")).max(2), False


def _are_labels(levels: np.ndarray) -> bool:
    """Object numbers, perhaps with void, and not shades between outside and inside."""
    values = np.unique(levels)
    values = values[(values > 0) & (values != _VOID)]
    if not len(values):
        return False
    # A soft edge always has shades above half; a few flat tones are objects even there.
    return bool(values[-1] <= _MOST_OBJECTS or (len(values) < 8 and levels.max() < _VOID))


class MaskFolder:
    """Masks, which pair with the frames by name where the names match, and else by order.

    Args:
        folder: The images, or a DAVIS folder above them.
        clip: The name of the clip, which is that of its folder in DAVIS.
        selected: The number of the one object to use, or None for all of them.
    """

    def __init__(self, folder: Path, clip: str, selected: int | None) -> None:
        below = (folder / middle / clip for middle in ("", "480p", "Annotations", "Annotations/480p"))
        self.folder = next((inner for inner in below if inner.is_dir()), folder)
        self.files = list_images(self.folder) if self.folder.is_dir() else [self.folder]
        self.selected = selected
        self._of_frame: dict[int, Path] = {}

    def pair(self, frames: Sequence[Path], count: int, wanted: range) -> list[str]:
        """Give each wanted frame its mask, or raise :class:`InputError`. Returns notes.

        ``frames`` has the files of a folder of images, and is empty for a video of ``count`` frames.
        """
        counts = f"{self.folder} has {len(self.files)} masks, but the source has {count} frames."
        paired = _pair(self.files, frames, count)
        if paired is None and len(self.files) > count:
            raise InputError(f"{counts} They pair by order, so remove the masks that have no frame.")
        self._of_frame, rule = paired or (dict(enumerate(self.files)), "order")
        if lacking := [index for index in wanted if index not in self._of_frame]:
            raise InputError(
                f"{counts} They pair by {rule}, and frame {lacking[0]} has none. Add the missing masks, or "
                f"give {_settings_for(sorted(self._of_frame), count)} to use frames that have one."
            )
        if len(self.files) != count:
            return [f"{counts} They pair by {rule}."]
        if frames and paired is None:
            return [f"The masks pair with the frames by order: {self.files[0].name} with {frames[0].name}."]
        return []

    def check(self, wanted: range, upright: Size, size: Size) -> list[str]:
        """Raise :class:`InputError` unless the paired masks fit the pictures; else give notes."""
        notes = []
        for file in self._files(wanted):
            width, height = image_size(file)
            if (width, height) in (upright, size):
                continue
            # Scaling rounds each side, so one shape can differ by a pixel of the smaller picture.
            if abs(width * upright[1] - height * upright[0]) > max(width, height, *upright):
                raise InputError(
                    f"The mask {file} is {width}x{height}, another shape than the {upright[0]}x{upright[1]} "
                    "of the video. Crop, turn or scale the masks to match it."
                )
            notes.append(f"Masks of {width}x{height} are scaled to {size[0]}x{size[1]}.")
        if not any(self._load(file).any() for file in self._files(wanted)):
            if self.selected is not None:
                raise InputError(
                    f"No mask in {self.folder} has the value {self.selected} in these frames. "
                    "Give another source.mask_object, or none for all objects."
                )
            notes.append(f"The masks in {self.folder} are all empty.")
        return notes

    def _files(self, wanted: range) -> list[Path]:
        return [self._of_frame[index] for index in wanted]

    def _load(self, file: Path) -> np.ndarray:
        levels, indexed = _levels(load_image(file))
        if self.selected is not None:
            return levels == self.selected
        if file.suffix.lower() in (".jpg", ".jpeg", ".jfif"):
            return levels > max(int(levels.max()) // 2, 32)
        if indexed or _are_labels(levels):
            return (levels > 0) & (levels != _VOID)
        return levels > 127

    def read(self, wanted: range, size: Size) -> Iterator[Tensor]:
        """bool masks of ``size``, padded to whole macroblocks."""
        for file in self._files(wanted):
            mask = self._load(file)
            if mask.shape != size[::-1]:
                shades = Image.fromarray(mask).convert("L").resize(size, Image.Resampling.BILINEAR)
                mask = np.asarray(shades) > 127
            yield pad(mask)

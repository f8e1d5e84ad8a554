"""Object masks from a folder of images."""

from collections.abc import Iterator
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


def davis_masks(frames: Path) -> Path | None:
    """The masks beside a ``JPEGImages/.../NAME`` folder, if every frame has one."""
    if not frames.is_dir() or "JPEGImages" not in frames.parts[-3:]:
        return None
    tail = ("Annotations" if part == "JPEGImages" else part for part in frames.parts[-3:])
    folder = Path(*frames.parts[:-3], *tail)
    complete = all((folder / f"{image.stem}.png").is_file() for image in list_images(frames))
    return folder if complete else None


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
    """One image for each frame of the source, in the order of their names.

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

    def check(self, frames: int, wanted: range, upright: Size, size: Size) -> list[str]:
        """Raise :class:`InputError` unless the masks fit a source of ``frames``; else give notes."""
        count, notes = len(self.files), []
        if count != frames:
            counts = f"{self.folder} has {count} masks, but the source has {frames} frames."
            if count > frames:
                raise InputError(f"{counts} They pair by order, so remove the masks that have no frame.")
            if wanted[-1] >= count:
                covered = len(range(wanted.start, count, wanted.step))
                limit = (
                    f", or give source.frames={covered} if they belong to the first frames" if covered else ""
                )
                raise InputError(f"{counts} Add the missing masks{limit}.")
            notes.append(f"{counts} They are taken to belong to its first frames.")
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
        return self.files[wanted.start : wanted.stop : wanted.step]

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

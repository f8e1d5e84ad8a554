"""Still images and folders of them, through Pillow."""

import contextlib
import re
import warnings
from collections.abc import Generator, Iterator
from pathlib import Path

import av
import numpy as np
from PIL import ExifTags, Image, ImageOps

from framemend.errors import InputError
from framemend.io.limits import MAX_PIXELS, Size, check_size, reading
from framemend.io.source import mean_rate

IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".jfif", ".bmp", ".tif", ".tiff", ".webp", ".avif", ".jp2", ".tga"),
    *(".ppm", ".pgm", ".pbm", ".pnm"),
)
_STACKS = ("TIFF", "WEBP", "PNG", "AVIF")
"""Formats whose further pages are frames; those of a phone's JPEG are previews and depth maps."""


def _natural(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def list_images(folder: Path) -> list[Path]:
    """The images of a folder with ``frame2`` before ``frame10``; hidden and other files are passed over."""
    with reading(folder):
        entries = sorted(
            (entry for entry in folder.iterdir() if not entry.name.startswith(".")), key=_natural
        )
        images = [e for e in entries if e.suffix.lower() in (*IMAGE_SUFFIXES, ".gif") and not e.is_dir()]
    if not images:
        mend = (
            f"Name one of the files or folders in it, such as {entries[0]}" if entries else "Check the path"
        )
        raise InputError(f"{folder} holds no images (png, jpg, bmp, tif, webp, ppm and the like). {mend}.")
    return images


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    try:
        # Given a path, Pillow maps uncompressed files into memory, which scrambles a turned TIFF.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file, Image.open(file) as image:
            check_size(*image.size, str(path))
            yield image
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise InputError(f"{path} has more than {MAX_PIXELS:,} pixels. Scale it down.") from error
    except Image.UnidentifiedImageError as error:
        raise InputError(f"{path} is damaged, or no image. Replace or remove it.") from error
    except (OSError, SyntaxError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read the image {path}: {error}. Replace or remove it.") from error


def image_size(path: Path) -> Size:
    """The upright size, from the header alone."""
    with _opened(path) as image:
        # A PNG's own getexif decodes the whole picture, in case the tags come after it.
        turned = Image.Image.getexif(image).get(ExifTags.Base.Orientation) in (5, 6, 7, 8)
        return (image.height, image.width) if turned and image.format != "TIFF" else image.size


def is_animated(path: Path) -> bool:
    """False for an image that cannot be read."""
    with contextlib.suppress(InputError), _opened(path) as image:
        return image.format in (*_STACKS, "GIF") and getattr(image, "is_animated", False)
    return False


def load_image(path: Path) -> Image.Image:
    """Decode an image and turn it upright."""
    with _opened(path) as image:
        return ImageOps.exif_transpose(image)


def _picture(image: Image.Image, path: Path) -> av.VideoFrame:
    if image.mode == "F":
        raise InputError(f"{path} holds floating-point samples of unknown range. Save it with 8 or 16 bits.")
    if image.mode.startswith("I"):
        return av.VideoFrame.from_ndarray(np.asarray(image).clip(0, 65535).astype(np.uint16), "gray16le")
    if image.has_transparency_data:
        return av.VideoFrame.from_ndarray(np.asarray(image.convert("RGBA")), "rgba")
    if image.mode in ("1", "L"):
        return av.VideoFrame.from_ndarray(np.asarray(image.convert("L")), "gray")
    return av.VideoFrame.from_ndarray(np.asarray(image.convert("RGB")), "rgb24")


class ImageSource:
    """A folder of images, one image, or the pages of one image.

    Attributes:
        files: The file of each frame of a folder; empty for one image.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        self.files = list_images(path) if path.is_dir() else []
        self._note_odd_names()
        if not self.files:
            with _opened(path) as image:
                count = getattr(image, "n_frames", 1) if image.format in _STACKS else 1
                # An animated PNG may begin with a picture for viewers that cannot animate.
                self._pages = range(int(count > 1 and bool(image.info.get("default_image"))), count)

    def _note_odd_names(self) -> None:
        """A poster or a mask among the frames would pass for one of them."""
        series = {re.sub("[0-9]+", "#", file.name.casefold()): file.name for file in self.files}
        if len(series) > 1:
            names = " and ".join(list(series.values())[:2])
            self.notes.append(
                f"The images are named in several ways, such as {names}; all are used as frames."
            )

    def check_sizes(self, wanted: range) -> None:
        """Raise :class:`InputError` unless these images are all of one size."""
        files = self.files[wanted.start : wanted.stop : wanted.step] or [self.path]
        sizes = ["{}x{}".format(*image_size(file)) for file in files]
        usual = max(dict.fromkeys(sizes), key=sizes.count)
        for file, size in zip(files, sizes, strict=True):
            if size != usual:
                raise InputError(
                    f"{file} is {size}, but {files[sizes.index(usual)].name} is {usual}. "
                    f"Remove it, or give source.size={usual} to scale all images."
                )

    def count(self, limit: int) -> int:
        return len(self.files or self._pages)

    def rate(self, used: range) -> float | None:
        """That of an animation, from how long each picture is shown."""
        if self.files:
            return None
        pages = self._decoded(self._pages[: used[-1] + 1])
        seconds = np.array([image.info.get("duration", 0) for image in pages]) / 1000
        return mean_rate(seconds, used, 1e-3, (), self.notes)

    def _decoded(self, pages: range) -> Iterator[Image.Image]:
        with _opened(self.path) as image:
            for page in pages:
                if page:
                    image.seek(page)
                yield ImageOps.exif_transpose(image)

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        chosen = slice(wanted.start, wanted.stop, wanted.step)
        if self.files:
            yield from (_picture(load_image(file), file) for file in self.files[chosen])
        else:
            yield from (_picture(image, self.path) for image in self._decoded(self._pages[chosen]))

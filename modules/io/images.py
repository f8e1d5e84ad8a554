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


def load_image(path: Path, page: int = 0) -> Image.Image:
    """Decode an image and turn it upright."""
    with _opened(path) as image:
        if page:
            image.seek(page)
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
    """A folder of images, one image, or the pages of one image."""

    fps: float | None = None

    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        if path.is_dir():
            self._pages = [(file, 0) for file in list_images(path)]
            self._note_odd_names()
        else:
            with _opened(path) as image:
                count = getattr(image, "n_frames", 1) if image.format in _STACKS else 1
            self._pages = [(path, page) for page in range(count)]

    def _note_odd_names(self) -> None:
        """A poster or a mask among the frames would pass for one of them."""
        series = {re.sub("[0-9]+", "#", file.name.casefold()): file.name for file, _ in self._pages}
        if len(series) > 1:
            names = " and ".join(list(series.values())[:2])
            self.notes.append(
                f"The images are named in several ways, such as {names}; all are used as frames."
            )

    def check_sizes(self, wanted: range) -> None:
        """Raise :class:`InputError` unless these images are all of one size."""
        files = list(dict.fromkeys(file for file, _ in self._pages[wanted.start : wanted.stop : wanted.step]))
        sizes = ["{}x{}".format(*image_size(file)) for file in files]
        usual = max(dict.fromkeys(sizes), key=sizes.count)
        for file, size in zip(files, sizes, strict=True):
            if size != usual:
                raise InputError(
                    f"{file} is {size}, but {files[sizes.index(usual)].name} is {usual}. "
                    f"Remove it, or give source.size={usual} to scale all images."
                )

    def count(self, limit: int) -> int:
        return len(self._pages)

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        for file, page in self._pages[wanted.start : wanted.stop : wanted.step]:
            yield _picture(load_image(file, page), file)

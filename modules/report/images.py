"""Pictures as data URLs, so that the page is one file."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image

_LARGEST_PNG = 500_000
"""In pixels. A larger picture is shown scaled down, where JPEG's losses do not show."""

_FALLBACKS = ((92, 1920), (88, 1280), (80, 704), (70, 352), (60, 176))
"""JPEG's quality and the longest side, from the best to the smallest."""


def data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _encoded(picture: np.ndarray, lossless: bool, quality: int, side: int) -> str:
    image, data = Image.fromarray(picture), io.BytesIO()
    if lossless and image.width * image.height <= _LARGEST_PNG:
        image.save(data, "png", compress_level=3)
        return data_url("image/png", data.getvalue())
    image.thumbnail((side, side))
    image.save(data, "jpeg", quality=quality, subsampling=0)
    return data_url("image/jpeg", data.getvalue())


def picture_urls(pictures: Sequence[np.ndarray], room: int) -> list[str]:
    """Without loss if all of them then fit in ``room`` characters, and else as well as that allows."""
    for settings in [(True, *_FALLBACKS[0]), *((False, *fallback) for fallback in _FALLBACKS[:-1])]:
        urls, used = [], 0
        for picture in pictures:
            urls.append(_encoded(picture, *settings))
            if (used := used + len(urls[-1])) > room:
                break
        else:
            return urls
    return [_encoded(picture, False, *_FALLBACKS[-1]) for picture in pictures]

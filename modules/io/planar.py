"""Uncompressed video: raw yuv, and y4m, which is raw yuv with a header.

FFmpeg's own y4m reader refuses long headers and says nothing of a cut last frame.
"""

import itertools
import re
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
from av.video.reformatter import ColorRange

from framemend.errors import InputError
from framemend.io.limits import NAMED_SIZES, Size, check_size, parse_size, reading
from framemend.io.source import plane_rows

Y4M_MAGIC = b"YUV4MPEG2"
RAW_SUFFIXES = (".yuv", ".i420", ".nv12", ".nv21")
_LONGEST_LINE = 65536


class _Layout:
    """How one picture's bytes divide into planes."""

    def __init__(self, pixel_format: str, size: Size) -> None:
        try:
            self.format = av.VideoFormat(pixel_format, *size)
        except (ValueError, TypeError):
            self.format = av.VideoFormat("pal8")
        if self.format.has_palette or self.format.is_bit_stream or not self._whole_bytes():
            raise InputError(
                f"The pixel format {pixel_format!r} cannot be read. "
                "Use one of FFmpeg's names, such as yuv420p, yuv422p, yuv444p, yuv420p10le, nv12 or gray."
            )
        planes = [list(group) for _, group in itertools.groupby(self.format.components, lambda c: c.plane)]
        planes.sort(key=lambda group: group[0].plane)
        self.shapes = [(p[0].height, sum(c.width * -(-c.bits // 8) for c in p)) for p in planes]
        self.size = size
        self.bytes = sum(rows * row for rows, row in self.shapes)

    def _whole_bytes(self) -> bool:
        """Whether each sample has bytes of its own, and no byte is filler."""
        parts = self.format.components
        if self.format.is_planar or len(parts) == 1:
            return all(part.bits >= 8 for part in parts)
        return (
            bool(parts)
            and self.format.bits_per_pixel == self.format.padded_bits_per_pixel
            and parts[0].bits >= 8
        )

    def read(self, file: BinaryIO, offset: int) -> av.VideoFrame:
        picture = av.VideoFrame(*self.size, self.format.name)
        file.seek(offset)
        for index, (rows, row) in enumerate(self.shapes):
            data = file.read(rows * row)
            if len(data) < rows * row:
                raise OSError("it became shorter while it was read")
            plane_rows(picture, index)[:, :row] = np.frombuffer(data, np.uint8).reshape(rows, row)
        return picture


def _word(pattern: str, name: str) -> re.Match[str] | None:
    return re.search(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", name.lower())


def _size_in_name(path: Path) -> Size:
    sizes = {
        (int(w), int(h)) for w, h in re.findall(r"(?<!\d)(\d{2,6})[x\u00d7](\d{2,6})", path.stem.lower())
    }
    sizes = sizes or {size for word, size in NAMED_SIZES.items() if _word(rf"{word}\d*", path.stem)}
    if len(sizes) == 1:
        return check_size(*sizes.pop(), f"The size in the name of {path}")
    raise InputError(
        f"{path} is raw video, and its name gives {'several sizes' if sizes else 'no size'}. "
        f"Give source.raw_size=WxH.{_sizes_that_fit(path)}"
    )


def _sizes_that_fit(path: Path) -> str:
    length = path.stat().st_size
    fits = [f"{w}x{h}" for w, h in NAMED_SIZES.values() if length % (w * h * 3 // 2) == 0]
    return f" In 8-bit 4:2:0, its length fits {', '.join(fits)}." if fits else ""


def _format_in_name(name: str) -> str:
    if match := _word("nv12|nv21|p010|yuyv422|uyvy422", name):
        return match[0]
    chroma = _word(r"(?:yuv|i|p)?(42[02]|444)(?:p(10|12|16)?(?:le)?)?", name)
    depth = _word(r"(10|12|16)[-_]?b(?:its?)?", name)
    bits = (chroma and chroma[2]) or (depth and depth[1])
    return f"yuv{chroma[1] if chroma else 420}p{f'{bits}le' if bits else ''}"


class RawSource:
    """Pictures with no header. Size, pixel format and rate come from the file's name unless they are given."""

    def __init__(self, path: Path, size: object = None, pixel_format: str | None = None) -> None:
        self.path = path
        self._layout = _Layout(
            pixel_format or _format_in_name(path.name),
            _size_in_name(path) if size is None else parse_size(size, "source.raw_size"),
        )
        rate = _word(r"([1-9]\d{0,2}(?:\.\d+)?)[-_]?(?:fps|hz)", path.stem) or re.search(
            r"\dx\d+_(15|24|25|30|50|60|120)(?![^_])", path.stem
        )
        self.fps = float(rate[1]) if rate else None
        self._count, rest = divmod(path.stat().st_size, self._layout.bytes)
        described = "{}x{} {}".format(*self._layout.size, self._layout.format.name)
        if rest:
            raise InputError(
                f"{path} holds {self._count} frames of {described} and {rest:,} bytes more. Give the right "
                f"source.raw_size and source.raw_format, or cut off the incomplete frame.{_sizes_that_fit(path)}"
            )
        self.notes = [f"{path.name} is read as raw {described}."]

    def count(self, limit: int) -> int:
        return self._count

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        with reading(self.path), self.path.open("rb") as file:
            for index in range(wanted.start, min(wanted.stop, self._count), wanted.step):
                yield self._layout.read(file, index * self._layout.bytes)


def _y4m_format(tag: str) -> str:
    if match := re.fullmatch(r"(4[124][0124])(?:jpeg|mpeg2|paldv|p8?|p([0-9]+))?", tag):
        return f"yuv{match[1]}p{f'{match[2]}le' if match[2] else ''}"
    if match := re.fullmatch(r"mono([0-9]+)?", tag):
        return f"gray{match[1]}le" if match[1] else "gray"
    return "yuva444p" if tag == "444alpha" else f"C{tag}"


class Y4mSource:
    """A YUV4MPEG2 file. Unknown tags and the parameters of frames are passed over."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        with reading(path), path.open("rb") as file:
            header = file.readline(_LONGEST_LINE)
        self._start = len(header)
        words = header.decode("latin-1").split()[1:]
        tags = {word[0]: word[1:] for word in words}
        extras = dict(word[1:].lower().partition("=")[::2] for word in words if word[0] == "X")
        if not header.endswith(b"\n") or not all(re.fullmatch("[0-9]{1,9}", tags.get(k, "")) for k in "WH"):
            raise InputError(
                f"The y4m header of {path} is cut or gives no width and height. Export it again."
            )
        size = check_size(int(tags["W"]), int(tags["H"]), f"The picture of {path}")
        self._layout = _Layout(_y4m_format(tags.get("C") or extras.get("yscss", "420")), size)
        self._range = {"full": ColorRange.JPEG, "limited": ColorRange.MPEG}.get(extras.get("colorrange", ""))
        rate = re.fullmatch("([1-9][0-9]{0,9}):([1-9][0-9]{0,9})", tags.get("F", ""))
        self.fps = int(rate[1]) / int(rate[2]) if rate else None
        if tags.get("I") in ("t", "b", "m"):
            self.notes.append("The clip is interlaced; each pair of fields is treated as one frame.")

    def _offsets(self, file: BinaryIO) -> Iterator[int]:
        """Where the samples of each whole frame begin."""
        position, end = self._start, self.path.stat().st_size
        for index in itertools.count():
            file.seek(position)
            line = file.readline(_LONGEST_LINE)
            position += len(line) + self._layout.bytes
            if position > end:
                if line.strip():
                    self.notes.append(f"{self.path.name} is cut inside frame {index}, which is left out.")
                return
            if not line.startswith(b"FRAME"):
                raise InputError(
                    f"Frame {index} of {self.path} does not start with FRAME: the header's size or C tag "
                    "does not match the data. Export it again."
                )
            yield position - self._layout.bytes

    def count(self, limit: int) -> int:
        with reading(self.path), self.path.open("rb") as file:
            return sum(1 for _ in itertools.islice(self._offsets(file), limit))

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        with reading(self.path), self.path.open("rb") as file:
            for offset in itertools.islice(self._offsets(file), wanted.start, wanted.stop, wanted.step):
                picture = self._layout.read(file, offset)
                picture.color_range = self._range or ColorRange.UNSPECIFIED
                yield picture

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
from framemend.io import raw_names
from framemend.io.convert import MATRIX_TAGS
from framemend.io.limits import Size, check_size, parse_size, reading
from framemend.io.source import plane_rows

Y4M_MAGIC = b"YUV4MPEG2"
_LONGEST_LINE = 65536


class _Layout:
    """How one picture's bytes divide into planes."""

    def __init__(self, pixel_format: str, size: Size) -> None:
        self._v_first = pixel_format in raw_names.V_FIRST
        known = raw_names.V_FIRST.get(pixel_format) or raw_names.ffmpeg_format(pixel_format)
        self.format = av.VideoFormat(known or "pal8", *size)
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
            plane = (0, 2, 1)[index] if self._v_first else index
            plane_rows(picture, plane)[:, :row] = np.frombuffer(data, np.uint8).reshape(rows, row)
        return picture


class RawSource:
    """Pictures with no header. Size, pixel format and rate come from the file's name unless they are given."""

    def __init__(self, path: Path, size: object = None, pixel_format: str | None = None) -> None:
        self.path = path
        name = raw_names.format_in_name(path) if pixel_format is None else str(pixel_format).lower()
        self._layout = _Layout(
            name, raw_names.size_in_name(path) if size is None else parse_size(size, "source.raw_size")
        )
        self._matrix = raw_names.matrix_in_name(path)
        self._count, rest = divmod(path.stat().st_size, self._layout.bytes)
        described = "{}x{} {}".format(*self._layout.size, name)
        if rest:
            fits = raw_names.sizes_that_fit(path)
            raise InputError(
                f"{path} holds {self._count} frames of {described} and {rest:,} bytes more. Give the right "
                f"source.raw_size and source.raw_format, or cut off the incomplete frame.{fits}"
            )
        self.notes = [f"{path.name} is read as raw {described}."]
        if pixel_format is None:
            self._check_depth(described)

    def _check_depth(self, described: str) -> None:
        """Names often leave the depth out, but the upper byte of a 10- or 12-bit sample gives it away."""
        with reading(self.path), self.path.open("rb") as file:
            data = file.read(self._layout.bytes // 2 * 2)
        name, bits = self._layout.format.name, self._layout.format.components[0].bits
        words = np.frombuffer(data, ">u2" if name.endswith("be") else "<u2")
        if bits == 8 and len(words) and words.max() < 2**12 and (words % 256).max() >= 64:
            found = "10 or 12 bits in two bytes each"
        elif bits > 8 and name.startswith(("yuv", "gray")) and int(words.max()) >= 2**bits:
            found = "another depth"
        else:
            return
        raise InputError(
            f"By its name {self.path} is {described}, but its samples seem to have {found}. "
            "Give source.raw_format, such as yuv420p or yuv420p10le."
        )

    def rate(self, used: range) -> float | None:
        return raw_names.rate_in_name(self.path)

    def count(self, limit: int) -> int:
        return self._count

    def read(self, wanted: range) -> Generator[av.VideoFrame, None, None]:
        with reading(self.path), self.path.open("rb") as file:
            for index in range(wanted.start, min(wanted.stop, self._count), wanted.step):
                picture = self._layout.read(file, index * self._layout.bytes)
                if self._matrix:
                    picture.colorspace = MATRIX_TAGS[self._matrix]
                yield picture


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
        self._fps = int(rate[1]) / int(rate[2]) if rate else None
        if tags.get("I") in ("t", "b", "m"):
            self.notes.append("The clip is interlaced; each pair of fields is treated as one frame.")

    def rate(self, used: range) -> float | None:
        return self._fps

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

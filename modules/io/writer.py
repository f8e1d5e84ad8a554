"""Writing video that ordinary players open."""

from fractions import Fraction
from pathlib import Path
from types import TracebackType
from typing import Self

import av
from av.video.reformatter import ColorRange

from framemend.errors import InputError, check_range
from framemend.io.convert import MATRIX_TAGS
from framemend.io.limits import PathLike
from framemend.io.source import plane_rows
from framemend.types import Frame, VideoInfo


class VideoWriter:
    """Writes H.264 in an mp4 file, tagged with the clip's range and matrix. Use it as a context manager.

    Frames are cropped to the true size. An odd side keeps one row or column of padding, as 4:2:0 H.264 has
    only even sizes. If the block ends with an error, the file is removed.

    Args:
        path: The file to write.
        info: The clip's size, rate and colours.
        crf: x264's quality, from 1 to 51. The default adds no visible damage of its own.
    """

    def __init__(self, path: PathLike, info: VideoInfo, crf: int = 12) -> None:
        check_range("crf", crf, 1, 51, whole=True)
        self.path = Path(path).absolute()
        try:
            self._file = self.path.open("wb")
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}. Choose another place.") from error
        self._container = av.open(self._file, "w", format="mp4")
        rate = Fraction(info.fps).limit_denominator(1001) or Fraction(1, 1001)
        self._stream = self._container.add_stream("libx264", rate, {"crf": str(crf), "preset": "veryfast"})
        encoder = self._stream.codec_context
        encoder.width, encoder.height = info.width + info.width % 2, info.height + info.height % 2
        encoder.pix_fmt = "yuv420p"
        encoder.color_range = ColorRange.JPEG if info.full_range else ColorRange.MPEG
        encoder.colorspace = MATRIX_TAGS[info.matrix]

    def write(self, frame: Frame) -> None:
        """Append each picture of the batch."""
        encoder = self._stream.codec_context
        for planes in zip(*frame.to("cpu").planes, strict=True):
            picture = av.VideoFrame(encoder.width, encoder.height, "yuv420p")
            picture.color_range, picture.colorspace = encoder.color_range, encoder.colorspace
            for index, (plane, target) in enumerate(zip(planes, picture.planes, strict=True)):
                plane_rows(picture, index)[:, : target.width] = plane[: target.height, : target.width].numpy()
            self._container.mux(self._stream.encode(picture))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with self._file, self._container:
            if kind is None:
                self._container.mux(self._stream.encode(None))
        if kind is not None:
            self.path.unlink(missing_ok=True)

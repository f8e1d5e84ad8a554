"""From pictures as they are stored to upright, padded 8-bit 4:2:0 frames."""

from fractions import Fraction

import av
import numpy as np
import torch
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter
from torch import Tensor

from framemend.errors import InputError
from framemend.io.limits import Size, check_size
from framemend.io.source import plane_rows
from framemend.types import GREY, MACROBLOCK, Frame, Origin

MATRIX_TAGS = {"bt601": 6, "bt709": 1, "bt2020": 9}
"""The codes of ITU-T H.273."""

MATRICES = {1: "bt709", 7: "bt709", 9: "bt2020", 10: "bt2020"}
_HDR_CURVES = {16: "PQ", 18: "HLG"}
_SCALER = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.BITEXACT


def pad(plane: np.ndarray, multiple: int = MACROBLOCK) -> Tensor:
    """Copy ``(height, width)`` into a tensor, repeating the last row and column up to a multiple."""
    padded = np.pad(plane, [(0, -side % multiple) for side in plane.shape], mode="edge")
    return torch.from_numpy(np.ascontiguousarray(padded))


def padded_frame(y: np.ndarray, u: np.ndarray, v: np.ndarray) -> Frame:
    """A batch of one from uint8 planes of the true size."""
    return Frame(pad(y)[None], pad(u, MACROBLOCK // 2)[None], pad(v, MACROBLOCK // 2)[None])


def _is_rgb(picture: av.VideoFrame) -> bool:
    return picture.format.is_rgb or picture.format.has_palette


def _is_grey(picture: av.VideoFrame) -> bool:
    return len(picture.format.components) < 3 and not _is_rgb(picture)


def _is_full_range(picture: av.VideoFrame) -> bool:
    if _is_grey(picture):
        return picture.color_range != ColorRange.MPEG
    return (
        _is_rgb(picture) or picture.color_range == ColorRange.JPEG or picture.format.name.startswith("yuvj")
    )


def filtered(picture: av.VideoFrame, name: str, arguments: str) -> av.VideoFrame:
    """A picture after one of FFmpeg's filters."""
    graph = av.filter.Graph()
    source = graph.add_buffer(
        width=picture.width, height=picture.height, format=picture.format, time_base=Fraction(1)
    )
    graph.link_nodes(source, graph.add(name, arguments), graph.add("buffersink")).configure()
    graph.vpush(picture)
    return graph.vpull()


def display_matrix(picture: av.VideoFrame) -> tuple[int, ...] | None:
    """The nine numbers by which a decoded picture asks to be turned and mirrored, if it has them."""
    if _is_rgb(picture) or _is_grey(picture):
        # PyAV frees the name of a PNG's colour profile twice, and crashes, once the side data has been listed.
        picture = filtered(picture, "sidedata", "mode=delete:type=ICC_PROFILE")
    matrix = picture.side_data.get("DISPLAYMATRIX")
    return None if matrix is None else tuple(np.frombuffer(bytes(matrix), np.int32).tolist())


def orientation(picture: av.VideoFrame) -> Origin:
    """How a decoded picture's display matrix asks to turn and mirror it, to the nearest right angle."""
    if (matrix := display_matrix(picture)) is None:
        return Origin()
    a, b, _, c, d = matrix[:5]
    transposed = abs(b) > abs(a)
    down, across = (b, c) if transposed else (d, a)
    flipped = tuple(axis for axis, direction in enumerate((down, across)) if direction < 0)
    return Origin(transposed=transposed, flipped=flipped)


def set_upright(planes: Tensor, origin: Origin) -> Tensor:
    """Turn and mirror ``(..., height, width)`` as ``origin`` says. Crop any padding first."""
    planes = planes.mT if origin.transposed else planes
    return planes.flip([axis - 2 for axis in origin.flipped]) if origin.flipped else planes


class Converter:
    """Brings every picture of a clip to the form that its first picture sets.

    YUV samples keep their range and matrix. RGB becomes limited-range BT.601, as in FFmpeg.

    Attributes:
        orientation: How the pictures are turned and mirrored.
        upright: The size of the first picture as a player shows it.
        size: The size of the frames given out.
        has_alpha: Whether the first picture has an alpha channel.
    """

    def __init__(self, first: av.VideoFrame, size: Size | None, notes: list[str]) -> None:
        self._stored = check_size(first.width, first.height, "The picture")
        self.orientation = orientation(first)
        self._notes = notes
        self._scaler = VideoReformatter()
        self.upright = self._turn(self._stored)
        self.size = size or self.upright
        self.full_range = _is_full_range(first) and not _is_rgb(first)
        self.matrix = "bt601" if _is_rgb(first) else MATRICES.get(first.colorspace, "bt601")
        self.has_alpha = first.format.has_palette or len(first.format.components) in (2, 4)
        self._describe(first)

    def _turn(self, size: Size) -> Size:
        return (size[1], size[0]) if self.orientation.transposed else size

    def _describe(self, first: av.VideoFrame) -> None:
        note, name = self._notes.append, first.format.name
        if _is_rgb(first):
            note("RGB is converted to 8-bit 4:2:0 YUV (BT.601, limited range); scores compare with that.")
        elif name not in ("yuv420p", "yuvj420p", "yuva420p", "nv12", "nv21", "gray"):
            note(f"{name} is converted to 8-bit 4:2:0; scores compare with that.")
        if self.full_range:
            note("The samples are full range (0 to 255), and stay so.")
        if curve := _HDR_CURVES.get(first.color_trc):
            note(f"The clip is HDR ({curve}). It is not tone-mapped, so its pictures look flat.")
        if first.interlaced_frame:
            note("The clip is interlaced; each pair of fields is treated as one frame.")
        if self.orientation != Origin():
            note("The pictures are turned or mirrored as the file asks.")
        if self.size != self.upright:
            note("The pictures are scaled from {}x{} to {}x{}.".format(*self.upright, *self.size))

    def _planes(self, picture: av.VideoFrame, pixel_format: str) -> list[np.ndarray]:
        if (picture.width, picture.height) != self._stored:
            check_size(picture.width, picture.height, "A later picture")
            self._notes.append(
                "The picture size changes within the clip; all are scaled to {}x{}.".format(*self.size)
            )
        if _is_full_range(picture) != self.full_range and not _is_rgb(picture):
            self._notes.append("The range of the samples changes within the clip; all get that of the first.")
        width, height = self._turn(self.size)
        try:
            result = self._scaler.reformat(
                picture,
                width,
                height,
                pixel_format,
                dst_colorspace="ITU601" if _is_rgb(picture) else None,  # type: ignore[arg-type]
                src_color_range=ColorRange.JPEG if _is_full_range(picture) else ColorRange.MPEG,
                dst_color_range=ColorRange.JPEG if self.full_range else ColorRange.MPEG,
                interpolation=_SCALER,
                threads=1,
            )
        except av.FFmpegError as error:
            raise InputError(
                f"FFmpeg cannot convert {picture.width}x{picture.height} {picture.format.name} to "
                f"{width}x{height} 4:2:0: {error.strerror}. Try another source.size, or convert the clip first."
            ) from error
        planes = [plane_rows(result, index)[:, : plane.width] for index, plane in enumerate(result.planes)]
        turn = self.orientation
        return [np.flip(plane.T if turn.transposed else plane, turn.flipped) for plane in planes]

    def frame(self, picture: av.VideoFrame) -> Frame:
        if _is_grey(picture) and _is_full_range(picture) == self.full_range:
            # swscale takes all grey for full range, so the way through YUV would move limited-range samples.
            (y,) = self._planes(picture, "gray")
            return padded_frame(y, *[np.full_like(y[::2, ::2], GREY)] * 2)
        return padded_frame(*self._planes(picture, "yuv420p"))

    def alpha(self, picture: av.VideoFrame) -> Tensor:
        """bool, padded: where the picture is more than half opaque."""
        return pad(self._planes(picture, "yuva420p")[3] > 127)

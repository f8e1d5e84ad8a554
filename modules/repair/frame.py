"""What a receiver gives out."""

from dataclasses import dataclass, replace

import av
import torch
from torch import Tensor

from framemend.codec.ffmpeg.decoder import copy_planes, planes_of
from framemend.codec.ffmpeg.syntax import Syntax
from framemend.io.convert import MATRICES, MATRIX_TAGS
from framemend.rtp.packet import CLOCK
from framemend.types import MACROBLOCK, Frame, VideoInfo

PLAIN_FORMATS = "yuv420p", "yuvj420p"


@dataclass(frozen=True)
class RepairedFrame:
    """One frame that was sent, as the viewer sees it.

    Attributes:
        frame: A batch of one, padded to whole macroblocks.
        info: Its true size and its colours.
        seconds: Its time after the first frame.
        lost: bool ``(rows, columns)`` on the CPU, the macroblocks that did not arrive.
        tainted: Whether it, or a frame since the last whole key frame, lost any.
        frozen: Whether it only repeats the picture before, as it can be neither decoded nor concealed.
        original: The picture as FFmpeg gave it, where that has more bits or colour than ``frame`` can hold.
    """

    frame: Frame
    info: VideoInfo
    seconds: float
    lost: Tensor
    tainted: bool
    frozen: bool = False
    original: av.VideoFrame | None = None

    def to_av(self) -> av.VideoFrame:
        """The picture at its true size, as PyAV has it. ``to_av().to_ndarray(format="rgb24")`` gives RGB."""
        picture = av.VideoFrame(self.info.width, self.info.height, "yuv420p")
        copy_planes(planes_of(picture), [plane[0].cpu().numpy() for plane in self.frame.planes])
        picture.colorspace = MATRIX_TAGS[self.info.matrix]
        picture.color_range = av.video.reformatter.ColorRange(1 + self.info.full_range)
        return picture


def decoded_info(
    syntax: Syntax, width: int, height: int, ticks: float, context: av.VideoCodecContext
) -> VideoInfo:
    """``ticks`` is the usual time between two frames."""
    full_range = context.color_range == av.video.reformatter.ColorRange.JPEG
    matrix = MATRICES.get(context.colorspace, "bt601")
    return VideoInfo(syntax.title, width, height, CLOCK / ticks, full_range, matrix)


def grey_frame(info: VideoInfo) -> Frame:
    return Frame.grey(1, MACROBLOCK * info.grid[0], MACROBLOCK * info.grid[1])


def repeated(last: RepairedFrame, ticks: int, frozen: bool = True) -> RepairedFrame:
    """The same picture in place of a later one, of which all is lost."""
    return replace(last, seconds=ticks / CLOCK, lost=torch.ones_like(last.lost), tainted=True, frozen=frozen)

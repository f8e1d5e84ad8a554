"""What a receiver gives out."""

from dataclasses import dataclass

import av
from torch import Tensor

from framemend.codec.ffmpeg.decoder import copy_planes, planes_of
from framemend.io.convert import MATRIX_TAGS
from framemend.types import Frame, VideoInfo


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
    """

    frame: Frame
    info: VideoInfo
    seconds: float
    lost: Tensor
    tainted: bool
    frozen: bool = False

    def to_av(self) -> av.VideoFrame:
        """The picture at its true size, as PyAV has it. ``to_av().to_ndarray(format="rgb24")`` gives RGB."""
        picture = av.VideoFrame(self.info.width, self.info.height, "yuv420p")
        copy_planes(planes_of(picture), [plane[0].cpu().numpy() for plane in self.frame.planes])
        picture.colorspace = MATRIX_TAGS[self.info.matrix]
        picture.color_range = av.video.reformatter.ColorRange(1 + self.info.full_range)
        return picture

"""What every finder of boxes has in common, and the one that never moves."""

import itertools
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_range
from framemend.roi.regions import regions_of_boxes
from framemend.types import Frame, SourceFrame, VideoInfo

_BATCH_PIXELS = 32 * 352 * 288


def batches(frames: Iterable[SourceFrame], info: VideoInfo, device: torch.device) -> Iterator[Frame]:
    """Join frames into batches of a bounded number of pixels."""
    size, stream = min(max(1, _BATCH_PIXELS // (info.width * info.height)), 64), iter(frames)
    while batch := [item.frame for item in itertools.islice(stream, size)]:
        yield Frame.cat(batch).to(device)


class Tracker(nn.Module):
    """A region-of-interest stage that finds boxes. A subclass defines :meth:`track`.

    Shape:
        - Input: the frames of a clip, and its :class:`VideoInfo`.
        - Output: for each frame, uint8 ``(rows, columns)`` of :class:`Region` on the CPU.
    """

    shoulders = True

    def track(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        """For each frame, float32 ``(faces, 4)`` on the CPU as x, y, width, height, the surest first."""
        raise NotImplementedError

    def forward(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        return (regions_of_boxes(boxes, info.grid, self.shoulders) for boxes in self.track(frames, info))


class FixedBox(Tracker):
    """The same box in every frame. All four numbers are fractions of the frame.

    Args:
        centre_x: Its middle, from the left.
        centre_y: Its middle, from the top.
        width: Its width.
        height: Its height.
        shoulders: Whether to treat it as a face, and mark shoulders below it.
    """

    def __init__(
        self,
        centre_x: float = 0.5,
        centre_y: float = 0.5,
        width: float = 0.55,
        height: float = 0.66,
        shoulders: bool = False,
    ) -> None:
        super().__init__()
        for name, value in {
            "centre_x": centre_x,
            "centre_y": centre_y,
            "width": width,
            "height": height,
        }.items():
            check_range(f"{name}, a fraction of the frame,", value, 0, 1)
        if not width or not height:
            raise InputError("The box is empty. Give a width and a height above 0.")
        self.fractions = centre_x - width / 2, centre_y - height / 2, width, height
        self.shoulders = shoulders

    def track(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        box = torch.tensor([self.fractions]) * torch.tensor([info.width, info.height] * 2)
        return (box.clone() for _ in frames)

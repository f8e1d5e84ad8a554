"""The region of interest from the user's own boxes or masks."""

import itertools
from collections.abc import Iterable, Iterator

from torch import Tensor, nn

from framemend.errors import InputError, check_choice
from framemend.roi.regions import regions_of_boxes, regions_of_mask
from framemend.types import SourceFrame, VideoInfo

_LOOK_AHEAD = 30


class LabelledRoi(nn.Module):
    """Marks the face boxes or the object mask that come with each frame.

    A frame without a label keeps that of the frame before it. The clip's first label also serves the frames
    before it, if it comes within 30 frames.

    Args:
        use: ``faces``, ``masks``, or ``any``, which prefers faces.
        fallback: The stage for the frames before a later first label, and for clips that have none.

    Shape:
        - Input: the frames of a clip, and its :class:`VideoInfo`.
        - Output: for each frame, uint8 ``(rows, columns)`` of :class:`Region` on the CPU.
    """

    def __init__(self, use: str = "any", fallback: nn.Module | None = None) -> None:
        super().__init__()
        check_choice("use", use, ("any", "faces", "masks"))
        self.use, self.fallback = use, fallback

    def forward(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        stream = iter(frames)
        ahead: list[SourceFrame] = []
        for item in itertools.islice(stream, _LOOK_AHEAD):
            ahead.append(item)
            if self.use == "masks" or item.faces is not None:
                break
        boxes = self.use == "faces" or (
            self.use == "any" and not any(_only_mask(item) for item in ahead[-1:])
        )

        def label(item: SourceFrame) -> Tensor | None:
            if boxes:
                return None if item.faces is None else regions_of_boxes(item.faces.cpu(), info.grid)
            return None if item.mask is None else regions_of_mask(item.mask.cpu())

        latest = label(ahead[-1]) if ahead else None

        def unlabelled(items: Iterable[SourceFrame]) -> Iterator[SourceFrame]:
            nonlocal latest
            for item in items:
                if (latest := label(item)) is not None:
                    return
                yield item

        if ahead and latest is None:
            if self.fallback is None:
                keys = "source.faces or source.masks" if self.use == "any" else f"source.{self.use}"
                raise InputError(
                    f"roi: none of the first {len(ahead)} frames has a label. Give {keys}, or track with roi=auto."
                )
            yield from self.fallback(unlabelled(itertools.chain(ahead, stream)), info)
            ahead = []
            if latest is not None:
                yield latest
        if latest is not None:
            for item in itertools.chain(ahead, stream):
                latest = latest if (own := label(item)) is None else own
                yield latest


def _only_mask(item: SourceFrame) -> bool:
    return item.faces is None and item.mask is not None

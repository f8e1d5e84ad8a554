"""A region of interest from visual attention: what moves, what stands out, and what looks like skin."""

from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_range
from framemend.ops.blocks import to_blocks
from framemend.roi.features import skin
from framemend.roi.tracker import FixedBox, batches
from framemend.types import MACROBLOCK, Frame, Region, SourceFrame, VideoInfo


class SaliencyRoi(nn.Module):
    """Marks the most salient macroblocks of each frame. They are scattered, and they move.

    Three cues are summed over each macroblock: the difference from the frame before, the luma's deviation
    from the block's mean, and the pixels with the hue of skin. Each is divided by its mean over the frame, so
    that a cue counts for more where it is rare, and their weighted sum is the saliency. No later frame is used.

    Args:
        share: The share of the macroblocks that is marked.
        motion: The weight of the first cue.
        contrast: That of the second.
        skin: That of the third.
        memory: The weight of the frame before's saliency, as attention lingers.

    Shape:
        - Input: the frames of a clip, and its :class:`VideoInfo`.
        - Output: for each frame, uint8 ``(rows, columns)`` of :class:`Region` on the CPU.
    """

    def __init__(
        self,
        share: float = 0.35,
        motion: float = 1.0,
        contrast: float = 0.25,
        skin: float = 0.1,
        memory: float = 0.0,
    ) -> None:
        super().__init__()
        check_range("share, a fraction of the frame,", share, 0.001, 1)
        check_range("memory", memory, 0, 0.99)
        for name, weight in {"motion": motion, "contrast": contrast, "skin": skin}.items():
            check_range(name, weight, 0, 1000)
        if not (motion or contrast or skin):
            raise InputError("Saliency needs a cue. Give motion, contrast or skin a weight above 0.")
        self.share, self.memory = share, memory
        self.weights = nn.Buffer(torch.tensor([motion, contrast, skin]).float(), persistent=False)

    def forward(self, frames: Iterable[SourceFrame], info: VideoInfo) -> Iterator[Tensor]:
        weights, count = self.weights.cpu(), max(1, round(self.share * info.grid[0] * info.grid[1]))
        before, lingering = None, torch.zeros(())
        for batch in batches(frames, info, self.weights.device):
            # The cues are whole numbers and the rest is done on the host, so every device marks the same blocks.
            cues, before = _cues(batch, before).cpu().float(), batch.y[-1:]
            saliency = (cues / cues.mean(1, keepdim=True).clamp_min(1) * weights).sum(2)
            for own in saliency:
                lingering = own.copy_(self.memory * lingering + (1 - self.memory) * own)
            marked = saliency.argsort(dim=1, descending=True, stable=True)[:, :count]
            regions = torch.zeros_like(saliency, dtype=torch.uint8).scatter_(1, marked, Region.FACE)
            yield from (own.view(info.grid).clone() for own in regions)


def _cues(batch: Frame, before: Tensor | None) -> Tensor:
    """int64 ``(batch, macroblocks, 3)``. ``before`` is the luma of the frame before the batch, if there is one."""
    earlier = torch.cat([batch.y[:1] if before is None else before, batch.y[:-1]])
    luma, earlier = (to_blocks(plane, MACROBLOCK).flatten(3).short() for plane in (batch.y, earlier))
    mean = (luma.sum(3, keepdim=True) // MACROBLOCK**2).short()
    hue = to_blocks(skin(batch.u, batch.v), MACROBLOCK // 2).flatten(3)
    return torch.stack([cue.sum(3) for cue in ((luma - earlier).abs(), (luma - mean).abs(), hue)], 3).flatten(
        1, 2
    )


def saliency_or_box(
    centre_x: float | None = None,
    centre_y: float | None = None,
    width: float | None = None,
    height: float | None = None,
    shoulders: bool | None = None,
    **saliency: float,
) -> nn.Module:
    """A :class:`SaliencyRoi`, unless any argument of a :class:`~framemend.roi.FixedBox` is given."""
    box = {
        "centre_x": centre_x,
        "centre_y": centre_y,
        "width": width,
        "height": height,
        "shoulders": shoulders,
    }
    given: dict[str, Any] = {name: value for name, value in box.items() if value is not None}
    return FixedBox(**given) if given else SaliencyRoi(**saliency)

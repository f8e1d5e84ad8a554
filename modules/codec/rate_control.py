"""Meeting a bit rate that changes during a call, with any encoder that takes quantiser offsets."""

import torch
from torch import Tensor

from framemend.errors import InputError
from framemend.types import LARGEST_QP_OFFSET, EncoderControl, SentFrame, VideoInfo

_OFFSET_PER_OCTAVE = 6
"""H.264's quantiser step doubles with this offset, and a frame's bits then roughly halve."""

_PAYBACK_SECONDS = 0.25
"""Bits that were spent too many or too few are made up over this time. It and the next two suit the training clips."""

_CREDIT_SECONDS = 0.02
"""Unspent bits are saved up to this much. The link's time has passed, so spending more of them would build a queue."""

_GAIN = 0.5
"""The share of a frame's miss that the next offset makes up for."""

_USUAL_BITS_PER_PIXEL = 0.15
"""The median of VP8 and VP9 on the training clips, at their default quantiser. It sets the first offset."""

_FIRST_OCTAVES = 1
"""The first frame is a key frame, which a live sender codes coarsely so that it does not fill the queue."""


class RateControl:
    """Turns the ``kbps`` of each frame's control into one quantiser offset for each stream, from the bits so far.

    The offsets reach a factor of 16 either way from the codec's own quantiser, or as far as that codec goes.
    """

    def __init__(self, info: VideoInfo, streams: int) -> None:
        self._info = info
        self._budget: Tensor | None = None
        self._offset, self._debt, self._skipped = torch.zeros(3, streams, dtype=torch.float64)

    def offsets(self, control: EncoderControl) -> Tensor | None:
        """The control's own offsets, with those of the rate added once a rate has been set."""
        if control.kbps is not None:
            budget = torch.as_tensor(control.kbps, dtype=torch.float64) * 1000 / self._info.fps
            if not (budget.isfinite() & (budget > 0)).all():
                raise InputError(f"A protection sets kbps to {control.kbps}. Give a rate above zero.")
            if self._budget is None:
                usual = _USUAL_BITS_PER_PIXEL * self._info.width * self._info.height
                self._move((usual / budget).log2() + _FIRST_OCTAVES)
            else:
                self._move((self._budget / budget).log2())
            self._budget = budget
        if self._budget is None:
            return control.qp_offsets
        own = self._offset.round().long().view(-1, 1, 1).expand(-1, *self._info.grid)
        total = own if control.qp_offsets is None else own + control.qp_offsets
        return total.clamp(-LARGEST_QP_OFFSET, LARGEST_QP_OFFSET)

    def skips(self) -> Tensor | None:
        """The streams that are deep in debt at the largest offset. Each still sends a frame every second."""
        if self._budget is None:
            return None
        in_debt = self._debt > _PAYBACK_SECONDS * self._info.fps * self._budget
        return in_debt & (self._offset.round() == LARGEST_QP_OFFSET) & (self._skipped + 1 < self._info.fps)

    def spend(self, sent: SentFrame) -> None:
        """Count the frame that was coded with those offsets."""
        if self._budget is None:
            return
        bits, frames = sent.packets.bits.sum(-1), _PAYBACK_SECONDS * self._info.fps
        most_credit = _CREDIT_SECONDS * self._info.fps * self._budget
        self._debt = (self._debt + bits - self._budget).clamp(-most_credit, self._info.fps * self._budget)
        wanted = (self._budget - self._debt / frames).maximum(self._budget / 2)
        # A key frame says little about the frames after it, so it counts only through the debt.
        miss = _GAIN * (bits / wanted).log2()
        if sent.skipped is not None:
            self._skipped, miss = (self._skipped + 1) * sent.skipped, miss.masked_fill(sent.skipped, 0)
        self._move(miss if sent.key is None else miss * ~sent.key)

    def _move(self, octaves: Tensor) -> None:
        self._offset = (self._offset + _OFFSET_PER_OCTAVE * octaves).clamp(
            -LARGEST_QP_OFFSET, LARGEST_QP_OFFSET
        )

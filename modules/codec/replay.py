"""Decoding when what is known of earlier frames can still change."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from framemend.contracts import FrameDecoder
from framemend.types import DecodedFrame, SentFrame


class _Step(NamedTuple):
    number: int
    sent: SentFrame
    lost: Tensor
    before: FrameDecoder


class Replay:
    """Goes back to the earliest frame whose losses have changed, and decodes again from there.

    A receiver does so when a late packet mends its reference, and a sender's shadow decoder does so
    when a report comes in.
    """

    def __init__(self, decoder: FrameDecoder) -> None:
        self._decoder, self._number = decoder, 0
        self._steps: list[_Step] = []

    def __call__(self, sent: SentFrame, lost: Mapping[int, Tensor], final: bool = False) -> DecodedFrame:
        """Decode the next frame.

        Args:
            sent: That frame.
            lost: The lost packets of this frame and of all since the earliest that may still change, by number.
            final: Whether none of them will change again.
        """
        steps = [step for step in self._steps if step.number in lost]
        same = next(
            (n for n, step in enumerate(steps) if not torch.equal(step.lost, lost[step.number])), len(steps)
        )
        self._steps, again = steps[:same], steps[same:]
        if again:
            self._decoder = again[0].before
        for number, frame in [*((step.number, step.sent) for step in again), (self._number, sent)]:
            if not final:
                self._steps.append(_Step(number, frame, lost[number], self._decoder.fork()))
            decoded = self._decoder(frame, lost[number])
        if final:
            self._steps = []
        self._number += 1
        return decoded

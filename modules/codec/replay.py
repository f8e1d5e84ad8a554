"""Decoding when what is known of earlier frames can still change."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from framemend.contracts import FrameDecoder
from framemend.ops.rows import InseparableError, Rows
from framemend.types import DecodedFrame, SentFrame


class SeparableDecoder(ABC):
    """A decoder that can go back for some trials alone. Both methods may raise :class:`InseparableError`."""

    @abstractmethod
    def select(self, rows: Rows) -> Any:
        """A fork for these trials. It is given the frames of all streams, and the losses of its own trials."""

    @abstractmethod
    def with_rows(self, rows: Rows, part: Any) -> Any:
        """A decoder to use in place of this one, in which these trials have the state of ``part``."""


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
            with contextlib.suppress(InseparableError):
                self._steps, again = self._steps + self._mend_rows(again, lost), []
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

    def _mend_rows(self, steps: list[_Step], lost: Mapping[int, Tensor]) -> list[_Step]:
        """Decode the steps again for only the trials whose losses have changed, and give them as they are now."""
        changed = torch.stack([(step.lost != lost[step.number]).any(1) for step in steps]).any(0)
        if changed.all() or not isinstance(self._decoder, SeparableDecoder):
            raise InseparableError
        rows, mended = Rows(changed.nonzero()[:, 0], len(changed)), list[_Step]()
        befores = [cast(SeparableDecoder, step.before) for step in steps]
        part = befores[0].select(rows)
        for step, before in zip(steps, befores, strict=True):
            now = before.with_rows(rows, part) if mended else step.before
            mended.append(_Step(step.number, step.sent, lost[step.number], now))
            part(step.sent, lost[step.number][rows.indices])
        self._decoder = self._decoder.with_rows(rows, part)
        return mended

"""The receivers that a sender runs for itself."""

import torch
from torch import Tensor

from framemend.link.flight import Flight, Report
from framemend.link.replay import Replay
from framemend.types import DecodedFrame, FrameDecoder, SentFrame

_BLOCK_STEP = 32
"""The quarter pixels from one 8x8 block to the next."""


def aged(ages: Tensor | None, decoded: DecodedFrame) -> Tensor:
    """For each 8x8 block, the frames since what it shows was last coded intra, given those of the frame before."""
    trials, rows, columns = decoded.lost.shape
    if ages is None or decoded.motion is None:
        return decoded.lost.new_zeros(trials, 2 * rows, 2 * columns, dtype=torch.int64)
    down, across = ((decoded.motion.vectors.long() + _BLOCK_STEP // 2) // _BLOCK_STEP).unbind(3)
    top = (torch.arange(2 * rows, device=ages.device).unsqueeze(1) + down).clamp(0, 2 * rows - 1)
    left = (torch.arange(2 * columns, device=ages.device) + across).clamp(0, 2 * columns - 1)
    inherited = ages.flatten(1).gather(1, (top * 2 * columns + left).flatten(1)).view_as(ages)
    return (inherited + 1) * decoded.motion.inter


class Mirror:
    """Decodes the sender's own frames under the losses that it has heard of, and under those that it guesses.

    Args:
        decoder: A decoder with the receiver's concealer, for ``count`` receivers.
        count: A multiple of the sender's streams.
        rehearsal: A network of the sender's own, which loses packets of the frames that have not been reported.
            With none, those frames are taken to have arrived.
    """

    def __init__(self, decoder: FrameDecoder, count: int, rehearsal: Flight | None = None) -> None:
        self._replay, self._rehearsal, self._number = Replay(decoder), rehearsal, 0
        self._count = count
        self._reports: dict[int, Report] = {}
        self._guesses: dict[int, Report] = {}

    def __call__(self, sent: SentFrame, reports: dict[int, Report]) -> DecodedFrame:
        """The receivers' pictures after the frame that was ``sent`` last."""
        guesses = {}
        if self._rehearsal is not None:
            self._rehearsal.send(sent.packets)
            guesses = self._rehearsal.reports(at_once=True)
        first = min([*reports, *guesses, self._number])
        self._reports = {n: report for n, report in (self._reports | reports).items() if n >= first}
        self._guesses = {n: guess for n, guess in (self._guesses | guesses).items() if n >= first}
        lost = {number: self._lost(number, len(sent.packets)) for number in range(first, self._number + 1)}
        self._number += 1
        return self._replay(sent, lost)

    def _lost(self, number: int, packets: int) -> Tensor:
        report, guess = self._reports.get(number), self._guesses.get(number)
        if report is None:
            return torch.zeros(self._count, packets, dtype=torch.bool) if guess is None else guess.lost
        if guess is None:
            return report.lost
        guessed = guess.lost.unflatten(0, (-1, len(report.lost)))
        return torch.where(report.heard, report.lost, guessed).flatten(0, 1)

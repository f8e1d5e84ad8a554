"""The receivers that a sender runs for itself."""

import torch
from torch import Tensor

from framemend.link.flight import Flight, Report
from framemend.link.replay import Replay
from framemend.types import Frame, FrameDecoder, SentFrame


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

    def __call__(self, sent: SentFrame, reports: dict[int, Report]) -> Frame:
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
        return self._replay(sent, lost).frame

    def _lost(self, number: int, packets: int) -> Tensor:
        report, guess = self._reports.get(number), self._guesses.get(number)
        if report is None:
            return torch.zeros(self._count, packets, dtype=torch.bool) if guess is None else guess.lost
        if guess is None:
            return report.lost
        guessed = guess.lost.unflatten(0, (-1, len(report.lost)))
        return torch.where(report.heard, report.lost, guessed).flatten(0, 1)

"""The decoder that a sender runs for itself, to see what its receivers see."""

from collections.abc import Mapping

import torch
from torch import Tensor

from framemend.codec.replay import Replay
from framemend.contracts import FrameDecoder
from framemend.network import FrameReport
from framemend.protect.protection import SenderState, Simulation
from framemend.types import DecodedFrame


class ShadowDecoder:
    """Decodes the sender's own frames under the losses that it has heard of, and under those that it simulates.

    Args:
        decoder: A decoder with the receiver's concealer, for ``count`` receivers.
        count: A multiple of the sender's streams.
        simulation: Loses packets of the frames that have not been reported. With none, those frames are taken
            to have arrived.
    """

    def __init__(self, decoder: FrameDecoder, count: int, simulation: Simulation | None = None) -> None:
        self._replay, self._simulation, self._count = Replay(decoder), simulation, count
        self._reported: dict[int, FrameReport] = {}
        self._simulated: dict[int, FrameReport] = {}
        self._decoded: DecodedFrame | None = None
        self._number = 0

    def __call__(self, state: SenderState, reports: Mapping[int, FrameReport]) -> DecodedFrame | None:
        """The receivers' pictures after the frame that was sent last. Each frame is decoded once, whoever asks."""
        sent = state.previous
        if sent is None or state.number == self._number:
            return self._decoded
        simulated = {} if self._simulation is None else self._simulation(sent.packets)
        first = min([*reports, *simulated, self._number])
        self._reported = {n: own for n, own in {**self._reported, **reports}.items() if n >= first}
        self._simulated = {n: own for n, own in {**self._simulated, **simulated}.items() if n >= first}
        lost = {number: self._lost(number, len(sent.packets)) for number in range(first, state.number)}
        self._decoded, self._number = self._replay(sent, lost), state.number
        return self._decoded

    def _lost(self, number: int, packets: int) -> Tensor:
        report, simulated = self._reported.get(number), self._simulated.get(number)
        if report is None:
            return (
                torch.zeros(self._count, packets, dtype=torch.bool) if simulated is None else simulated.lost
            )
        if simulated is None:
            return report.lost
        by_stream = simulated.lost.unflatten(0, (-1, len(report.lost)))
        return torch.where(report.heard, report.lost, by_stream).flatten(0, 1)

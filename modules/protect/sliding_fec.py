"""Parity over a window that slides with the frames, as in the random linear code of RFC 8681."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from framemend.errors import check_range
from framemend.network import Clock, PacketGroup, PacketReport
from framemend.ops.cpu import kernel
from framemend.protect.protection import Call, Protection

_SYMBOL_BITS = 8 * 32
"""Packets are cut into symbols of this size, so that one parity packet serves packets of any size."""

_LENGTH_BITS, _SOURCE_ID_BITS, _REPAIR_ID_BITS = 24, 32, 64
"""What is coded with each packet, and the headers of a packet and of parity (RFC 8681, sections 3.2 and 4.1)."""

_MEMORY_MS = 4000
"""The mean age of the reports from which the loss rate and the bursts are taken."""

_FIRST_PACKETS, _FIRST_LOSSES = 50, 1
"""Before the first report, the sender acts as if it had seen these."""

_LONGEST_BURST = 3
"""A burst of more packets than this, and than a frame has, is too long for parity to mend in time."""

_MOST_PARITY = 0.5
"""The most parity for each bit of data, whatever the reports say."""

_Pair = tuple[np.ndarray, np.ndarray]
"""A ``(trials, packets)`` table for a frame's own packets, and one for the parity after it."""


class SlidingFec(Protection):
    """Sends parity packets that each combine all packets of the latest frames, in a share that follows the reports.

    Lost packets come back as soon as more parity than was lost has arrived since. So a frame of two packets shares
    its parity with the frames after it, and a loss that is too large for one parity packet is mended by the next.

    The share of parity is ``p + margin * sqrt(p * b)``. There ``p`` is the reported loss rate, and ``b`` is how many
    packets are lost within the time of a frame, as a lost packet sees it. Long bursts are not counted, and the
    more of the losses they hold, the less parity is sent.

    Args:
        margin: A larger one brings packets back sooner.
        window_ms: How far back a parity packet reaches.
        least_round_trip_ms: With no longer a round trip than this, it sends nothing, as resending is then cheaper.
    """

    name = "sliding_fec"

    def __init__(self, margin: float = 1.1, window_ms: float = 500, least_round_trip_ms: float = 0) -> None:
        super().__init__()
        check_range("margin", margin, 0, 100)
        check_range("window_ms", window_ms, 1, 10_000)
        check_range("least_round_trip_ms", least_round_trip_ms, 0, 60_000)
        self.margin, self.window_ms, self.least_round_trip_ms = margin, window_ms, least_round_trip_ms

    def start(self, call: Call) -> None:
        self._clock, self._length, trials = call.clock, call.length, call.trials
        self._is_used = self._suits(call.clock)
        self._window = max(round(self.window_ms / call.clock.frame_ms), 1)
        # After so many frames, all parity of a frame has been reported. The receiver remembers for twice as long.
        self._open = self._window + math.ceil(call.clock.round_trip_ms / call.clock.frame_ms) + 1
        # Fading sums of the reported packets, the lost ones, those lost in short bursts and their squares. The news
        # are the first two since the last frame.
        self._sums = np.array([_FIRST_PACKETS, *[_FIRST_LOSSES] * 3], float)[:, None].repeat(trials, 1)
        self._news = np.zeros((2, trials))
        # These count symbols: the parity that is owed, and the largest packet that has had none yet.
        self._owed, self._largest = np.zeros((2, trials))
        # For each frame, the symbols of its packets and of the parity after it.
        self._symbols: dict[int, _Pair] = {}
        self._frames = range(0)
        # Likewise when they came. The receiver notes that for the parity; the sender has zero for all that it has not
        # heard to be lost, and works out what that leaves missing.
        self._parity_ms: dict[int, np.ndarray] = {}
        self._assumed_ms: dict[int, _Pair] = {}
        self._outlook: dict[int, np.ndarray] | None = None

    def _suits(self, clock: Clock) -> bool:
        return not self.least_round_trip_ms or clock.round_trip_ms > self.least_round_trip_ms

    def on_feedback(self, report: PacketReport) -> None:
        packets, number = report.packets, report.packets.frame
        is_parity = packets.tag is self
        if number not in self._assumed_ms or not (is_parity or packets.carries_frame):
            return
        lost = report.lost.numpy()
        self._news += report.heard.numpy().sum(1), lost.sum(1)
        assumed_ms = self._assumed_ms[number][is_parity]
        if lost.any() or assumed_ms.any():
            assumed_ms[report.heard.numpy()], assumed_ms[lost], self._outlook = 0, math.inf, None

    def promised(self, number: int) -> Tensor | None:
        if number not in self._frames[-self._open :]:
            return None
        if self._outlook is None:
            self._outlook = self._mended(self._assumed_ms, np.zeros(len(self._owed)))
        times_ms = self._outlook.get(number, self._assumed_ms[number][0])
        return torch.from_numpy((times_ms == 0) & (self._symbols[number][0] > 0))

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        number = packets.frame
        if not self._is_used or not packets.carries_frame:
            return [packets]
        covered = packets.bits > 0
        packets = replace(packets, extra_bits=packets.extra_bits + _SOURCE_ID_BITS)
        self._outlook = None
        if packets.kind == "resent":
            if number in self._assumed_ms:
                self._assumed_ms[number][0][covered.numpy()] = 0
            return [packets]
        payload_bits = packets.bits - 8 * packets.header_bytes + _LENGTH_BITS
        symbols = (-(-payload_bits // _SYMBOL_BITS) * covered).numpy()
        parity = self._parity_symbols(symbols)
        self._symbols[number] = symbols, parity
        self._assumed_ms[number] = np.zeros(symbols.shape), np.zeros(parity.shape)
        self._parity_ms[number] = np.full(parity.shape, math.inf)
        self._frames = range(max(number + 1 - 2 * self._open, 0), number + 1)
        for table in self._assumed_ms, self._parity_ms:
            table.pop(self._frames.start - 1, None)
        bits = torch.from_numpy(_SYMBOL_BITS * parity).long()
        time_ms = packets.time_ms.amax(1, keepdim=True).expand_as(bits)
        return [packets, PacketGroup("parity", number, time_ms, bits, bits < 0, _REPAIR_ID_BITS, tag=self)]

    def _parity_symbols(self, symbols: np.ndarray) -> np.ndarray:
        """The sizes of the parity packets after a frame. Each is enough for any one packet since the last."""
        self._owed += self._share((symbols > 0).sum(1)) * symbols.sum(1)
        self._largest = np.maximum(self._largest, symbols.max(1))
        size = self._largest + 1
        count = (self._owed / size + 0.5).astype(int) * symbols.any(1)
        self._owed, self._largest = self._owed - count * size, self._largest * (count == 0)
        return size[:, None] * (np.arange(count.max()) < count[:, None])

    def _share(self, packets: np.ndarray) -> np.ndarray:
        """``(trials,)``, the parity for each bit of the present frame, which has so many ``packets``."""
        (heard, lost), self._news = self._news, np.zeros_like(self._news)
        is_short = lost <= np.maximum(_LONGEST_BURST, packets)
        news = heard, lost, lost * is_short, lost**2 * is_short
        self._sums = self._sums * math.exp(-self._clock.frame_ms / _MEMORY_MS) + news
        loss, short_loss, times_burst = self._sums[1:] / np.maximum(self._sums[0], 1)
        share = (short_loss + self.margin * np.sqrt(times_burst)) * short_loss / np.maximum(loss, 1e-12)
        return np.minimum(share, _MOST_PARITY)

    def on_receive(
        self, packets: PacketGroup, arrival_ms: Tensor, received_ms: Sequence[Tensor]
    ) -> Mapping[int, Tensor]:
        if packets.frame not in self._frames or not (packets.tag is self or packets.kind == "resent"):
            return {}
        if packets.tag is self:
            self._parity_ms[packets.frame] = arrival_ms.numpy()
        known = {number: (received_ms[number].numpy(), self._parity_ms[number]) for number in self._frames}
        mended = self._mended(known, arrival_ms.amin(1).numpy())
        return {number: torch.from_numpy(times_ms) for number, times_ms in mended.items()}

    def _mended(self, known_ms: Mapping[int, _Pair], since_ms: np.ndarray) -> dict[int, np.ndarray]:
        """The times of the packets of those frames that the parity makes whole sooner than ``known_ms`` has them."""
        frames = self._frames
        parts = [own for number in frames for own in known_ms[number]]
        sizes = [own for number in frames for own in self._symbols[number]]
        symbols, before_ms = (np.concatenate(own, 1, dtype=float) for own in (sizes, parts))
        part = np.arange(len(parts)).repeat([own.shape[1] for own in parts])
        frame, is_parity, times_ms = part // 2, part % 2 == 1, before_ms.copy()
        if frames.start:  # The earliest parity also holds packets that are forgotten.
            times_ms[:, is_parity & (frame < self._window - 1)] = math.inf
        solve(times_ms, symbols, frame, is_parity, self._window, since_ms)
        return {
            frames[own // 2]: times_ms[:, part == own]
            for own in np.unique(part[(times_ms < before_ms).any(0)])
        }

    def last_repair_ms(self, number: int) -> Tensor | None:
        if not self._is_used:
            return None
        last = min(number + self._window, self._length) - 1
        last_ms = last * self._clock.frame_ms if last < len(self._symbols) else math.inf
        return torch.from_numpy(np.where(self._symbols[number][0] > 0, last_ms, 0.0))

    def wait_ms(self, clock: Clock, deadline: bool) -> float:
        return 0 if deadline or not self._suits(clock) else self.window_ms


@kernel
def solve(times_ms: Any, symbols: Any, frame: Any, is_parity: Any, window: int, since_ms: Any) -> None:
    """Lower the ``(trials, packets)`` times of the data packets to those at which parity brings them back.

    The packets are in sending order, and only the moments from each trial's ``since_ms`` on are tried. Each parity
    symbol is an equation in all symbols of the ``window`` frames up to its own. With one equation more than there
    are unknowns, random coefficients in GF(256) fail to solve them about once in 65,000 times.
    """
    for trial in range(len(times_ms)):
        times, sizes = times_ms[trial], symbols[trial]
        for now in np.unique(times[(times >= since_ms[trial]) & (times < np.inf)]):
            first, unknowns, equations = 0, 0.0, 0.0
            for place in range(len(times)):
                if not is_parity[place]:
                    first = first if unknowns else place
                    unknowns += sizes[place] * (times[place] > now)
                    continue
                # A packet that has left the window is given up, with the equations that it is part of.
                while unknowns and frame[first] <= frame[place] - window:
                    if not is_parity[first] and sizes[first] and times[first] > now:
                        unknowns, equations = unknowns - sizes[first], 0.0
                    first += 1
                equations += sizes[place] * (unknowns > 0 and times[place] <= now)
                if equations > unknowns:
                    for other in range(first, place):
                        if sizes[other] and not is_parity[other]:
                            times[other] = min(times[other], now)
                    unknowns = equations = 0.0

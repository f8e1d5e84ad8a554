"""Finding the capacity at the start of a call, as libwebrtc's ``ProbeController`` and ``ProbeBitrateEstimator`` do."""

import numpy as np
import torch

from framemend.network import PacketGroup, PacketReport

_FIRST_MULTIPLE, _NEXT_MULTIPLE, _GOES_ON_SHARE = 6, 2, 0.7
_PACKETS, _PACKET_BYTES, _LEAST_MS = 5, (200, 1200), 15
_NEEDED_SHARE, _FULL_SHARE, _MARGIN = 0.8, 0.9, 0.95
"""So many packets must arrive. If they come at less than the second share of their rate, the link was full."""

_HIGHEST_MS, _PAUSE_MS = 20_000, 500
"""Our own, for regaining a rate: the time over which the highest one fades, and that between two probes."""


class Prober:
    """Sends a short train of padding at six times the starting rate, and doubles that as long as it gets through."""

    def __init__(self, trials: int, start_kbps: float, most_kbps: float, header_bytes: int) -> None:
        self._most_kbps, self._header_bytes = most_kbps, header_bytes
        self._next_kbps = np.full(
            trials, float(min(_FIRST_MULTIPLE * start_kbps, most_kbps)) * (most_kbps > start_kbps)
        )
        self._ceiling_kbps = np.full(trials, float(most_kbps))
        (self._highest_kbps, self._asked_ms), self._noted_ms = np.zeros((2, trials)), 0.0
        self._trains: list[tuple[PacketGroup, np.ndarray, np.ndarray]] = []

    def regain(self, now_ms: float, acked_kbps: np.ndarray, worth_kbps: np.ndarray) -> None:
        """Note the rate that is arriving, and probe for the highest of late where that exceeds ``worth_kbps``."""
        faded = self._highest_kbps * np.exp((self._noted_ms - now_ms) / _HIGHEST_MS)
        self._highest_kbps, self._noted_ms = np.maximum(faded, acked_kbps).clip(max=self._most_kbps), now_ms
        chosen = (self._highest_kbps > worth_kbps) & (now_ms - self._asked_ms >= _PAUSE_MS)
        self._next_kbps[chosen] = self._ceiling_kbps[chosen] = self._highest_kbps[chosen]
        self._asked_ms[chosen] = now_ms

    def trains(self, number: int, now_ms: float) -> list[PacketGroup]:
        """The padding to send now."""
        kbps = self._next_kbps
        if not kbps.any():
            return []
        self._next_kbps = np.zeros_like(kbps)
        bits = 8 * (kbps * _LEAST_MS / 8 / _PACKETS).clip(*_PACKET_BYTES).round()
        count = np.maximum(np.ceil(kbps * _LEAST_MS / bits), _PACKETS) * (kbps > 0)
        places = np.arange(int(count.max()))
        time_ms = torch.from_numpy(now_ms + places * (bits / np.maximum(kbps, 1))[:, None])
        sizes = torch.from_numpy(bits[:, None] * (places < count[:, None])).long()
        arrival_ms = np.where(sizes > 0, np.nan, np.inf)
        train = PacketGroup(
            "probe", number, time_ms, sizes, sizes < 0, header_bytes=self._header_bytes, tag=arrival_ms
        )
        self._trains.append((train, arrival_ms, kbps))
        return [train]

    def hear(self, report: PacketReport) -> None:
        for _, arrival_ms, _ in self._trains:
            if report.packets.tag is arrival_ms:
                np.copyto(arrival_ms, report.arrival_ms.numpy(), where=report.heard.numpy())

    def results(self) -> np.ndarray:
        """``(trials,)``, the capacity that a train has just shown; NaN where none has."""
        found = np.full_like(self._next_kbps, np.nan)
        for train, arrival_ms, kbps in self._trains:
            arrived = np.isfinite(arrival_ms)
            done = (kbps > 0) & ~np.isnan(arrival_ms).any(1)
            span_ms = np.where(arrived, arrival_ms, 0).max(1) - np.where(arrived, arrival_ms, np.inf).min(1)
            came = (arrived.sum(1) - 1) * train.bits[:, 0].numpy() / np.maximum(span_ms, 1e-3)
            result = np.where(came < _FULL_SHARE * kbps, _MARGIN * came, np.minimum(came, kbps))
            valid = done & (arrived.sum(1) >= _NEEDED_SHARE * (train.bits > 0).sum(1).numpy())
            goes_on = valid & (result > _GOES_ON_SHARE * kbps) & (kbps < self._ceiling_kbps)
            self._next_kbps[goes_on] = np.minimum(_NEXT_MULTIPLE * result, self._most_kbps)[goes_on]
            found[valid], kbps[done] = result[valid], 0
        self._trains = [train for train in self._trains if train[2].any()]
        return found

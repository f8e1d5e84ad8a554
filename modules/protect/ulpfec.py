"""The parity packets of RFC 5109, sent when and as libwebrtc sends them."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from framemend.network import PacketGroup, PacketReport
from framemend.protect.protection import Call, Protection

_RED_BITS, _FEC_BITS = 8, 8 * 14
"""Every packet has the one byte of RFC 2198, and a parity packet also the two headers of RFC 5109, section 7."""

# These follow libwebrtc's media_opt_util.cc.
_REPORT_MS, _REPORTS_KEPT = 1000, 10
_LEAST_ROUND_TRIP_MS, _LONG_ROUND_TRIP_MS, _MOST_FRAMES = 20, 200, 6
_SMALL_FRAME_BYTES = {352 * 288: 400, 640 * 480: 700, math.inf: 1000}
"""By the largest picture. Smaller frames get no parity unless the round trip is long."""
_TABLE_PIXELS, _SIZE_EXPONENT, _TABLE_SCALE, _TABLE_KBITS = 704 * 576, 0.3, 0.155, 75
"""The last two put its table of 50 rates by 129 loss rates into closed form."""
_LEAST_SHARE, _MOST_SHARE = 0.2, 0.5

# These follow its ulpfec_generator.cc.
_MOST_EXCESS, _HIGH_RATE, _PACKETS_AT_HIGH_RATE = 50 / 256, 80 / 256, 4


@dataclass(frozen=True, eq=False)
class _Block:
    """What a parity packet's mask tells the receiver.

    Attributes:
        owner: The protection that sent it.
        frames: The frames whose packets may be in it.
        covers: bool ``(trials, parity packets, packets of those frames)``.
    """

    owner: "UlpFec"
    frames: range
    covers: Tensor


class UlpFec(Protection):
    """Sends the XOR of some packets, which brings back one of them, as long as the receiver reports losses.

    The share of parity follows the worst loss of the last ten seconds and the size of the frames. A block spans
    as many frames as it needs to come near that share with whole packets. Its parity packets cover its packets in
    turn, so that a burst hits different ones. As in libwebrtc's ``UlpfecReceiver``, a resent packet does not help to
    bring back another.
    """

    name = "ulpfec"

    def start(self, call: Call) -> None:
        self._call, clock = call, call.clock
        self._most_frames = min(max(round(2 * clock.round_trip_ms / clock.frame_ms), 1), _MOST_FRAMES)
        self._heard, self._lost, self._frame_bits, self._frame_packets = torch.zeros(4, call.trials, 1)
        self._losses = deque([torch.zeros(call.trials, 1)], maxlen=_REPORTS_KEPT)
        self._reports = 0
        # The latest frames' bits that no parity covers yet, and for all frames when their parity was sent.
        self._open: deque[Tensor] = deque(maxlen=self._most_frames)
        self._closed_ms: list[Tensor] = []
        # At the receiver, when the first copy of each frame's packets came.
        self._first_copy_ms: dict[int, Tensor] = {}

    def on_feedback(self, report: PacketReport) -> None:
        if report.packets.kind in ("data", "parity"):
            self._heard = self._heard + report.heard.sum(1, keepdim=True)
            self._lost = self._lost + report.lost.sum(1, keepdim=True)

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        packets = replace(packets, extra_bits=packets.extra_bits + _RED_BITS)
        if packets.kind != "data":
            return [packets]
        number, rate = packets.frame, self._rate(packets)
        self._open.append(packets.bits)
        self._closed_ms.append(torch.full(rate.shape, math.inf, dtype=torch.float64))
        bits, frames = torch.cat(list(self._open), 1), range(number + 1 - len(self._open), number + 1)
        count, ends = self._parity_packets(rate, (bits > 0).sum(1, keepdim=True), number)
        for earlier in frames:
            ended_ms = self._closed_ms[earlier].clamp_max(number * self._call.clock.frame_ms)
            self._closed_ms[earlier] = ended_ms.where(ends, self._closed_ms[earlier])
        self._open = deque((own * ~ends for own in self._open), maxlen=self._most_frames)
        if not count.any():
            return [packets]
        turn = ((bits > 0).cumsum(1) - 1) % count.clamp_min(1)
        covers = (
            turn.masked_fill((bits == 0) | (count == 0), -1)[:, None]
            == torch.arange(int(count.max()))[:, None]
        )
        sizes = (bits[:, None] * covers).amax(2)
        time_ms, roi = packets.time_ms.amax(1, keepdim=True).expand_as(sizes), torch.zeros_like(sizes).bool()
        block = _Block(self, frames, covers)
        return [
            packets,
            PacketGroup(
                "parity", number, time_ms, sizes, roi, _RED_BITS + _FEC_BITS, packets.header_bytes, block
            ),
        ]

    def _rate(self, packets: PacketGroup) -> Tensor:
        """``(trials, 1)`` parity packets for each data packet."""
        clock, info = self._call.clock, self._call.info
        if packets.frame * clock.frame_ms >= (self._reports + 1) * _REPORT_MS:
            self._losses.append(self._lost / self._heard.clamp_min(1))
            self._heard, self._lost, self._reports = 0 * self._heard, 0 * self._lost, self._reports + 1
        new = max(1 / (packets.frame + 1), min(clock.frame_ms / _REPORT_MS, 1))
        self._frame_bits = self._frame_bits.lerp(packets.bits.sum(1, keepdim=True).float(), new)
        self._frame_packets = self._frame_packets.lerp((packets.bits > 0).sum(1, keepdim=True).float(), new)

        pixels, loss = info.width * info.height, torch.stack(list(self._losses)).amax(0)
        kbits = self._frame_bits / 1000 * (_TABLE_PIXELS / pixels) ** _SIZE_EXPONENT
        share = _TABLE_SCALE * (loss * kbits.clamp_max(_TABLE_KBITS)).sqrt()
        share = share.maximum(_LEAST_SHARE * (self._frame_packets > 1)).clamp_max(_MOST_SHARE)
        least_bytes = next(size for most, size in _SMALL_FRAME_BYTES.items() if pixels <= most)
        is_worth = (self._frame_bits >= 8 * least_bytes) | (clock.round_trip_ms >= _LONG_ROUND_TRIP_MS)
        return share / (1 - share) * ((loss > 0) & is_worth & (clock.round_trip_ms >= _LEAST_ROUND_TRIP_MS))

    def _parity_packets(self, rate: Tensor, packets: Tensor, number: int) -> tuple[Tensor, Tensor]:
        """How many follow this frame, and whether the open block, which has so many ``packets``, ends with it."""
        frames = torch.stack([own.any(1, keepdim=True) for own in self._open]).sum(0)
        count = (packets * rate + 0.5).long().clamp_min(1)
        least = torch.where(rate > _HIGH_RATE, _PACKETS_AT_HIGH_RATE, 1) + (packets >= 2 * frames)
        fits = (count / packets - rate < _MOST_EXCESS) & (packets >= least)
        ends = fits | (frames >= self._most_frames) | (rate == 0) | (number + 1 == self._call.length)
        return count * (ends & (rate > 0)), ends

    def on_receive(
        self, packets: PacketGroup, arrival_ms: Tensor, received_ms: Sequence[Tensor]
    ) -> Mapping[int, Tensor]:
        if packets.kind == "data":
            self._first_copy_ms[packets.frame] = arrival_ms
        if not isinstance(block := packets.tag, _Block) or block.owner is not self:
            return {}
        # A pacer may still hold a frame in one trial while it sends the parity of another.
        own = [self._first_copy_ms.get(number, received_ms[number]) for number in block.frames]
        members_ms = torch.cat(own, 1)[:, None].where(block.covers, 0)
        # The last packet of a parity packet's set can be worked out when the last but one is there.
        solved_ms = torch.cat([members_ms, arrival_ms[..., None]], 2).topk(2).values[..., 1:]
        data_ms = solved_ms.where(block.covers, math.inf).amin(1)
        return dict(zip(block.frames, data_ms.split([frame.shape[1] for frame in own], 1), strict=True))

    def last_repair_ms(self, number: int) -> Tensor:
        return self._closed_ms[number]

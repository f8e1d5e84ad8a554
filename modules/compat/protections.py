"""The protections that are keywords of ``Link``, and what earlier releases took in their places."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.compat.whole_clip_fec import ProtectedTraffic
from framemend.contracts import check_callable, overrides, shallow_copy
from framemend.errors import InputError
from framemend.network import PacketGroup, Traffic
from framemend.protect import (
    Feedback,
    IntraRefresh,
    KeyframeRequest,
    Protection,
    ReedSolomon,
    RegionQuantiser,
)

KEYWORDS = (
    "fec",
    "retransmit",
    "intra_refresh",
    "region_quantiser",
    "keyframe_request",
    "webrtc",
    "feedback",
    "loss_aware",
)
"""In the order in which they act. A link's further protections come after them."""

_DECIDING: dict[str, Callable[[], Protection]] = {
    "intra_refresh": IntraRefresh,
    "region_quantiser": RegionQuantiser,
    "keyframe_request": KeyframeRequest,
    "feedback": Feedback,
}
"""In these places, any callable from the sender's state to the encoder's control serves."""


def by_keyword(present: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A link's protections by their keywords, after those that are ``given`` have replaced the ``present`` ones."""
    chosen = {name: _adapted(name, given[name]) if name in given else present.get(name) for name in KEYWORDS}
    for name in "retransmit", "keyframe_request":
        # The keyword takes the place of that part of webrtc.
        if chosen["webrtc"] is not None and (chosen[name] is not None or name in given):
            chosen["webrtc"] = shallow_copy(chosen["webrtc"])
            setattr(chosen["webrtc"], name, None)
    return chosen


def show_by_keyword(chosen: Mapping[str, Any], sender: nn.Module, network: nn.Module) -> None:
    """Let each be read where earlier releases kept it, as in ``link.network.fec`` and ``link.sender.feedback``."""
    for name, stage in chosen.items():
        vars(network if name in ("fec", "retransmit") else sender)[name] = stage


def _adapted(name: str, stage: Any) -> Any:
    if name in _DECIDING and stage is not None and not isinstance(stage, Protection):
        check_callable(stage, f"{name} that is no Protection", "(state: SenderState) -> EncoderControl")
        own = _DECIDING[name]()
        own.stage, vars(own)["forward"] = stage, stage
        return own
    if isinstance(stage, ReedSolomon) and overrides(stage, ReedSolomon, "forward", "residual"):
        return _WholeClipCode(stage)
    return stage


class _WholeClipCode(ReedSolomon):
    """Runs a subclass that has its own ``forward`` or ``residual``, on one block at a time."""

    def __init__(self, code: ReedSolomon) -> None:
        super().__init__(code.n, code.k, code.frames, code.protect)
        self.code, self._groups = code, tuple[PacketGroup, ...]()

    def at_k(self, k: int | Tensor) -> Self:
        return type(self)(self.code.at_k(k))

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        if packets.kind != "data":
            return [packets]
        if (packets.bits != packets.bits[:1]).any():
            raise InputError(
                f"{type(self.code).__name__}'s forward and residual serve one stream, but here each trial has its "
                "own. Write on_send and on_receive in their place."
            )
        frames = self._block(packets.frame)
        self._sizes.append(packets.bits)
        self._groups = (*(group for group in self._groups if group.frame in frames), packets)
        columns = ((torch.full_like(g.bits[0], g.frame), g.bits[0], g.roi[0]) for g in self._groups)
        protected = self.code(Traffic(*map(torch.cat, zip(*columns, strict=True))))
        sizes, data = protected.traffic.bits.expand(len(packets.bits), -1), protected.data
        sent = [replace(packets, extra_bits=sizes[:, data][:, -packets.bits.shape[1] :] - packets.bits)]
        if packets.frame == frames[-1]:
            bits, roi = sizes[:, ~data], protected.traffic.roi[~data]
            time_ms = packets.time_ms[:, :1].expand_as(bits)
            sent.append(
                PacketGroup("parity", packets.frame, time_ms, bits, roi.expand_as(bits), tag=protected)
            )
        return sent

    def on_receive(
        self, packets: PacketGroup, arrival_ms: Tensor, received_ms: Sequence[Tensor]
    ) -> Mapping[int, Tensor]:
        if not isinstance(protected := packets.tag, ProtectedTraffic):
            return {}
        frames = self._block(packets.frame)
        own = [received_ms[number] for number in frames]
        lost = torch.zeros(len(arrival_ms), len(protected.data), dtype=torch.bool)
        lost[:, protected.data], lost[:, ~protected.data] = torch.cat(own, 1).isinf(), arrival_ms.isinf()
        due_ms = packets.time_ms[:, :1] + self._clock.one_way_ms
        mended_ms = torch.where(self.code.residual(protected, lost), math.inf, due_ms)
        return dict(zip(frames, mended_ms.split([frame.shape[1] for frame in own], 1), strict=True))

"""The sending end of a link."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import nn

from framemend.errors import InputError
from framemend.link.flight import Flight, Report
from framemend.link.footage import Footage, Roi
from framemend.link.mirror import Mirror
from framemend.protect import Feedback, IntraRefresh, KeyframeRequest, LossAware, RegionQuantiser
from framemend.types import Codec, Concealer, Decisions, Knowledge, SentFrame, SteppedCodec

PROTECTIONS = "intra_refresh", "region_quantiser", "keyframe_request", "feedback", "loss_aware"
"""In the order in which they decide. Where two make the same decision, the later one holds."""


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """What a sender may know of the rest of its link.

    Attributes:
        device: Where it works.
        concealer: The receiver's, so that the sender can do as the receiver does.
        streams: How many it makes: one for each trial where it listens, else one for all.
        reports: Gives what the back channel has brought so far.
        rehearsal: A network for the receivers of ``loss_aware``, or None.
    """

    device: torch.device
    concealer: Concealer | None
    streams: int = 1
    reports: Callable[[], dict[int, Report]] = dict
    rehearsal: Flight | None = None


class Sender(nn.Module):
    """Finds the region of interest, asks the protections, and codes each frame as they decide."""

    intra_refresh: IntraRefresh | None
    region_quantiser: RegionQuantiser | None
    keyframe_request: KeyframeRequest | None
    feedback: Feedback | None
    loss_aware: LossAware | None

    def __init__(self, codec: Codec, roi: Roi | None = None, **protections: Any) -> None:
        super().__init__()
        self.roi = roi
        for name in PROTECTIONS:
            setattr(self, name, protections.get(name))
        self.codec = codec

    @property
    def protections(self) -> dict[str, Callable[[Knowledge], Decisions]]:
        """Those that the sender has, by name."""
        return {name: getattr(self, name) for name in PROTECTIONS if getattr(self, name) is not None}

    @property
    def listens(self) -> bool:
        """Whether the coded stream depends on the receiver's reports."""
        return self.feedback is not None or self.keyframe_request is not None

    def forward(self, footage: Footage, surroundings: Surroundings) -> Iterator[SentFrame]:
        """Code the clip. A frame is coded only when it is asked for, with the reports that have come by then."""
        if self.protections:
            return self._protected(footage, surroundings)
        pictures = (item.frame for item in footage.on(surroundings.device))
        regions = footage.regions(self.roi, surroundings.device)
        return self.codec.send(zip(pictures, regions, strict=True), footage.info)

    def _protected(self, footage: Footage, around: Surroundings) -> Iterator[SentFrame]:
        codec, info = stepped(self.codec, next(iter(self.protections))), footage.info
        encoder, mirror, receivers = codec.start_encoder(info, around.streams), None, None
        if self.feedback is not None or self.loss_aware is not None:
            mirror = Mirror(
                codec.start_decoder(info, around.streams, around.concealer, around.device), around.streams
            )
        if self.loss_aware is not None:
            count = around.streams * self.loss_aware.receivers
            receivers = Mirror(
                codec.start_decoder(info, count, around.concealer, around.device), count, around.rehearsal
            )
        last_key, last_loss = (torch.zeros(around.streams).long(), torch.full((around.streams,), -1))
        sent: SentFrame | None = None
        frames = zip(footage.on(around.device), footage.regions(self.roi, around.device), strict=True)
        for number, (source, regions) in enumerate(frames):
            reports = around.reports()
            for earlier, report in reports.items():
                last_loss = torch.where(report.lost.any(1), last_loss.clamp_min(earlier), last_loss)
            heard = {} if self.feedback is None else reports
            mirrored, simulated = (own(sent, heard) if own and sent else None for own in (mirror, receivers))
            knowledge = Knowledge(number, info.fps, regions, last_key, last_loss, mirrored, simulated)
            decisions = Decisions()
            for protection in self.protections.values():
                decisions |= protection(knowledge)
            if hasattr(encoder, "preview"):  # An encoder that holds one frame back needs the next picture.
                encoder.preview(footage[number + 1].frame if number + 1 < len(footage) else None)
            sent = encoder(source.frame, regions, decisions)
            last_key = last_key if sent.key is None else last_key.masked_fill(sent.key, number)
            yield sent


def stepped(codec: Codec, wanted_by: str) -> SteppedCodec:
    """The codec, if it can be stepped frame by frame."""
    if not isinstance(codec, SteppedCodec):
        raise InputError(
            f"{wanted_by} needs a codec with start_encoder and start_decoder, which {type(codec).__name__} lacks. "
            "Set codec=block or codec=h264."
        )
    return codec

"""The sending end of a link."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import InputError
from framemend.link.flight import Flight, Report
from framemend.link.footage import Footage, Roi
from framemend.link.mirror import Mirror, aged
from framemend.protect import Feedback, IntraRefresh, KeyframeRequest, LossAware, RegionQuantiser
from framemend.types import Codec, Concealer, Decisions, Knowledge, SentFrame, SteppedCodec, VideoInfo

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
        encoder, informant, sent = (
            codec.start_encoder(info, around.streams),
            _Informant(self, codec, info, around),
            None,
        )
        frames = zip(footage.on(around.device), footage.regions(self.roi, around.device), strict=True)
        for number, (source, regions) in enumerate(frames):
            knowledge = informant(number, regions, sent)
            decisions = Decisions()
            for protection in self.protections.values():
                decisions |= protection(knowledge)
            if hasattr(encoder, "preview"):  # An encoder that holds one frame back needs the next picture.
                encoder.preview(footage[number + 1].frame if number + 1 < len(footage) else None)
            sent = encoder(source.frame, regions, decisions)
            yield sent


class _Informant:
    """Keeps what the sender knows through one clip, and runs the receivers that its protections ask for."""

    def __init__(self, sender: Sender, codec: SteppedCodec, info: VideoInfo, around: Surroundings) -> None:
        def mirror(count: int, rehearsal: Flight | None = None) -> Mirror:
            return Mirror(codec.start_decoder(info, count, around.concealer, around.device), count, rehearsal)

        aware, streams = sender.loss_aware, around.streams
        self._fps, self._reports, self._corrects = info.fps, around.reports, sender.feedback is not None
        self._mirror = mirror(streams) if self._corrects or aware else None
        self._receivers = mirror(streams * aware.receivers, around.rehearsal) if aware else None
        self._last_key, self._last_loss = torch.zeros(streams).long(), torch.full((streams,), -1)
        self._ages: Tensor | None = None

    def __call__(self, number: int, regions: Tensor | None, sent: SentFrame | None) -> Knowledge:
        """What is known before frame ``number`` is coded; ``sent`` is the frame before."""
        reports = self._reports()
        for earlier, report in reports.items():
            self._last_loss = torch.where(
                report.lost.any(1), self._last_loss.clamp_min(earlier), self._last_loss
            )
        if sent is not None and sent.key is not None:
            self._last_key = self._last_key.masked_fill(sent.key, number - 1)
        known = Knowledge(number, self._fps, regions, self._last_key, self._last_loss)
        if sent is None or self._mirror is None:
            return known
        heard = reports if self._corrects else {}
        mirrored = self._mirror(sent, heard)
        if self._receivers is None:
            return dataclasses.replace(known, mirrored=mirrored.frame)
        ages = self._ages = aged(self._ages, mirrored)
        if (
            self._corrects
        ):  # Only the frames that have not been reported can hold errors that the sender has not mended.
            unheard = torch.stack([~report.heard for report in reports.values()]).sum(0)
            ages = ages.minimum(unheard.view(-1, 1, 1).to(ages.device))
        return dataclasses.replace(
            known, mirrored=mirrored.frame, simulated=self._receivers(sent, heard).frame, ages=ages
        )


def stepped(codec: Codec, wanted_by: str) -> SteppedCodec:
    """The codec, if it can be stepped frame by frame."""
    if not isinstance(codec, SteppedCodec):
        raise InputError(
            f"{wanted_by} needs a codec with start_encoder and start_decoder, which {type(codec).__name__} lacks. "
            "Set codec=block or codec=h264."
        )
    return codec

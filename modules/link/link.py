"""A whole link as one module."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_choice, check_range
from framemend.link.clock import TOLERANCE_MS
from framemend.link.fit import check_fit
from framemend.link.flight import Flight
from framemend.link.footage import Footage, Roi
from framemend.link.network import Network, Stream, Transmission
from framemend.link.rate import Match, match_rate
from framemend.link.receiver import Receiver, Shown
from framemend.link.sender import Sender, Surroundings
from framemend.protect import (
    Feedback,
    IntraRefresh,
    KeyframeRequest,
    LossAware,
    RegionQuantiser,
    Retransmit,
    WebRtc,
)
from framemend.transport import ReedSolomon
from framemend.transport.draws import Channel
from framemend.types import Codec, Concealer, Restorer, SentFrame, SourceFrame

M = TypeVar("M", bound=nn.Module)


class Link(nn.Module):
    """Sends a clip through a codec and a lossy channel, and yields what the viewers of a batch of trials see.

    Its children are the ``sender``, the ``network`` and the ``receiver``, and theirs are the stages.

    Args:
        codec: Codes the pictures into packets, and decodes them.
        channel: Loses packets; None loses nothing.
        concealer: Fills lost macroblocks inside the decoding loop; None leaves that to the codec.
        roi: Finds the region of interest.
        fec: Adds parity packets.
        restorer: Mends the decoded frames for the viewer, and may look ahead.
        intra_refresh: This and the next six are the modules of :mod:`framemend.protect`.
        round_trip_ms: The time from sending a packet to hearing of its loss.
        playout_ms: How long a frame waits for repairs before it is shown; None waits for them all. A repair that
            comes later mends only the reference of the frames that follow.
        report_loss: The share of the receiver's reports that the back channel loses.
        spare_first_frame: Whether the packets of the first frame always arrive.

    Example:
        >>> from framemend import open_clip
        >>> from framemend.codec import H264Codec
        >>> from framemend.transport import GilbertChannel
        >>> link = Link(codec=H264Codec(), channel=GilbertChannel(0.1))
        >>> [tuple(shown.frame.y.shape) for shown in link(open_clip(frames=2, size="72x40"), trials=4)]
        [(4, 40, 72), (4, 40, 72)]
    """

    _place: Tensor

    def __init__(
        self,
        codec: Codec,
        channel: Channel | None = None,
        concealer: Concealer | None = None,
        *,
        roi: Roi | None = None,
        fec: ReedSolomon | None = None,
        restorer: Restorer | None = None,
        intra_refresh: IntraRefresh | None = None,
        region_quantiser: RegionQuantiser | None = None,
        loss_aware: LossAware | None = None,
        retransmit: Retransmit | None = None,
        keyframe_request: KeyframeRequest | None = None,
        feedback: Feedback | None = None,
        webrtc: WebRtc | None = None,
        round_trip_ms: float = 100,
        playout_ms: float | None = None,
        report_loss: float = 0,
        spare_first_frame: bool = True,
    ) -> None:
        super().__init__()
        if webrtc is not None:
            retransmit, keyframe_request = (
                retransmit or webrtc.retransmit,
                keyframe_request or webrtc.keyframe_request,
            )
        self.sender = Sender(
            codec,
            roi,
            intra_refresh=intra_refresh,
            region_quantiser=region_quantiser,
            keyframe_request=keyframe_request,
            feedback=feedback,
            loss_aware=loss_aware,
        )
        self.network = Network(
            channel, fec, retransmit, spare_first_frame, round_trip_ms, playout_ms, report_loss
        )
        self.receiver = Receiver(concealer, restorer, freeze=webrtc is not None)
        self.register_buffer("_place", torch.empty(0), persistent=False)
        check_fit(self.sender, self.network, self.receiver)

    @property
    def device(self) -> torch.device:
        """Where pictures are coded, concealed and returned."""
        return self._place.device

    @property
    def has_back_channel(self) -> bool:
        """Whether the bits on the wire depend on the losses, and so differ from trial to trial."""
        return self.sender.listens or self.network.retransmit is not None

    def forward(
        self, clip: Iterable[SourceFrame], trials: int | range = 1, seed: int = 0, taint: bool = False
    ) -> Iterator[Shown]:
        """Send ``clip`` once for each trial.

        Args:
            clip: From :func:`framemend.open_clip`, or :class:`Footage` of one.
            trials: How many, or which. A trial meets the same losses in any batch, and in any experiment.
            seed: Chooses the losses.
            taint: Whether to follow the pixels that errors reach, for :attr:`Shown.tainted`.
        """
        return self.receive(self.transmit(clip, trials, seed), taint)

    def transmit(self, clip: Iterable[SourceFrame], trials: int | range = 1, seed: int = 0) -> Transmission:
        """The first half of a call: code the clip and lose packets. The result tells the rate."""
        footage, trials = _footage(clip), _trials(trials)
        check_range("seed", seed, 0, 2**63 - 1, whole=True)
        if not self.sender.listens:
            stream = footage.once(
                self._coding(), lambda: Stream(self.sender.codec, self._coded(footage, None))
            )
            return self.network(footage, stream, trials, seed)
        flight = self.network.open(footage, trials, seed)
        return self.network(
            footage, Stream(self.sender.codec, self._coded(footage, flight)), trials, seed, flight
        )

    def receive(self, transmission: Transmission, taint: bool = False) -> Iterator[Shown]:
        """The second half: decode, conceal and restore."""
        return self.receiver(transmission, self.device, taint, self._amends(transmission.footage))

    def delay_ms(self, fps: float) -> float:
        """The time from a frame's capture to its showing: the network's way, the wait for repairs, the look-ahead."""
        held = getattr(self.sender.codec, "delay_frames", 0) + getattr(self.receiver.restorer, "lookahead", 0)
        clock = self.network.clock(fps)
        return clock.round_trip_ms / 2 + clock.playout_ms + held * clock.frame_ms

    def at_rate(
        self,
        clip: Iterable[SourceFrame],
        kbps: float,
        by: str = "codec",
        trials: int | range = 8,
        seed: int = 0,
    ) -> Self:
        """This link with its ``codec``, or its ``fec``, set so that ``clip`` takes ``kbps`` on the wire.

        With a back channel, that is the mean of these ``trials``.
        """
        return self.with_stages(**{by: self.match(_footage(clip), kbps, by, [_trials(trials)], seed).stage})

    def match(self, footage: Footage, kbps: float, by: str, chunks: Sequence[range], seed: int) -> Match:
        """The search behind :meth:`at_rate`, with the trials in ``chunks``."""
        check_range("rate.kbps", kbps, 1, 10**7)
        check_choice("rate.by", by, ("codec", "fec"))

        def send(stage: Any, chunks: Sequence[range]) -> dict[range, Transmission]:
            link = self.with_stages(**{by: stage})
            return {trials: link.transmit(footage, trials, seed) for trials in chunks}

        stage = self.sender.codec if by == "codec" else self.network.fec
        return match_rate(
            stage, kbps, send, chunks if self.has_back_channel else [range(1)], self.sender.listens
        )

    def with_stages(self, **stages: Any) -> Self:
        """A link that shares all stages with this one but those named, such as ``channel=None``."""
        parts: dict[str, Any] = {}
        for name, part in self.named_children():
            parts[name] = _replaced(
                part, {key: stages.pop(key) for key in list(stages) if hasattr(part, key)}
            )
        if stages:
            raise InputError(f"A link has no stage {', '.join(stages)}. Name one of its arguments.")
        check_fit(**parts)
        return _replaced(self, parts)

    def sending(self) -> Hashable:
        """Equal for two links that put the same bits on the wire."""
        return self._coding(), self.network.fec, self._meeting() if self.has_back_channel else None

    def _amends(self, footage: Footage) -> bool:
        """A sender that hears of a loss before the next frame predicts from the concealed picture as it stands."""
        return (
            self.sender.feedback is None
            or self.network.round_trip_ms > 1000 / footage.info.fps + TOLERANCE_MS
        )

    def _coding(self) -> tuple[Any, ...]:
        sender = self.sender
        mirrors = sender.loss_aware is not None or sender.feedback is not None
        rest = (self.receiver.concealer, self._meeting()) if mirrors else None
        return sender.codec, sender.roi, *sender.protections.values(), rest

    def _meeting(self) -> Hashable:
        own = self.network
        return own.channel, own.fec, own.retransmit, own.spare_first_frame, own.extra_repr()

    def _coded(self, footage: Footage, flight: Flight | None) -> Iterator[SentFrame]:
        """The loop between sender and network. The sender gets the flight's reports, and nothing else of it."""
        streams, aware = 1 if flight is None else len(flight.wire.bits), self.sender.loss_aware
        rehearsal = None if aware is None else self.network.rehearse(footage, aware, streams)
        reports = dict if flight is None else flight.reports
        for frame in self.sender(
            footage,
            Surroundings(
                self.device, self.receiver.in_loop(self._amends(footage)), streams, reports, rehearsal
            ),
        ):
            if flight is not None:
                flight.send(frame.packets)
            yield frame


def _replaced(module: M, attributes: dict[str, Any]) -> M:
    twin = copy.copy(module)
    twin._modules = dict(module._modules)
    for name, value in attributes.items():
        delattr(twin, name)
        setattr(twin, name, value)
    return twin


def _footage(clip: Iterable[SourceFrame]) -> Footage:
    return clip if isinstance(clip, Footage) else Footage(clip)


def _trials(trials: int | range) -> range:
    check_range("trials", len(trials) if isinstance(trials, range) else trials, 1, 10**6, whole=True)
    return trials if isinstance(trials, range) else range(trials)

"""A whole link as one module."""

import functools
import inspect
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.compat.protections import KEYWORDS, by_keyword, show_by_keyword
from framemend.compat.stages import as_codec, as_restorer
from framemend.contracts import Codec, FrameDecoder, Restorer, shallow_copy
from framemend.defaults import LOSS_TIMEOUT_MS, USUAL_QUEUE_MS
from framemend.errors import InputError, check_choice, check_range
from framemend.io.limits import PathLike
from framemend.link.cached_clip import CachedClip, Roi
from framemend.link.fit import check_fit, check_protection
from framemend.link.rate import Match, match_rate
from framemend.link.receiver import DisplayedFrame, Receiver
from framemend.link.sender import Encoding, Sender
from framemend.link.session import Session
from framemend.link.transmission import Stream, Transmission
from framemend.network import Clock, FrameReport
from framemend.network.back_channel import BackChannel
from framemend.network.bottleneck import Steps
from framemend.network.channel import AnyChannel
from framemend.network.draws import Draws, trial_draws
from framemend.network.network import Network, NetworkState
from framemend.playout import Deadline, JitterBuffer, Playout
from framemend.protect import Call, Protection
from framemend.protect.protection import Simulation
from framemend.types import AnyConcealer, Packets, SourceFrame

_NETWORK = tuple(inspect.signature(Network).parameters)
"""The arguments of a link that go to its network."""

_LAST_REPAIR_MS = 3000
"""How long after the last frame a playout may still wait for a repair. libwebrtc gives up on a frame then."""


class Link(nn.Module):
    """Sends a clip through a codec and a lossy channel, and yields what the viewers of a batch of trials see.

    Its children are the ``sender``, the ``network`` and the ``receiver``, and theirs are the stages.

    Args:
        codec: Codes the pictures into packets, and decodes them.
        channel: Loses or delays packets; None does neither.
        concealer: Fills lost macroblocks inside the decoding loop; None leaves that to the codec.
        roi: Finds the region of interest.
        fec: This, ``intra_refresh`` and the six keywords after it each take the protection of that config group.
        restorer: Mends the decoded frames for the viewer, and may look ahead.
        round_trip_ms: The time there and back with no queue. None is the least that ``trace`` states, or else 100.
        playout_ms: How long a frame waits for repairs before it is shown; None waits for them all. A repair that
            comes later mends only the reference of the frames that follow.
        report_loss: The share of the receiver's reports that the back channel loses.
        spare_first_frame: Whether the packets of the first frame always arrive, and on time.
        header_bytes: What the network adds to every packet; IPv4, UDP and RTP take 40.
        protections: Any :class:`~framemend.protect.Protection`, in the order in which they act. They come after
            those of the keywords.
        capacity_kbps: The rate of a bottleneck, or pairs of a second and the rate from then on. None has no limit.
        trace: A file with the capacity over time, in place of ``capacity_kbps``, and perhaps with delay and loss.
        trace_loss: Whether the losses that ``trace`` states apply, beside those of ``channel``.
        queue_ms: The bottleneck drops a packet that would wait longer; with None it drops none.
        jitter_ms: Each packet is delayed by a uniform random time up to this, and may overtake others.
        loss_timeout_ms: See :class:`~framemend.network.Clock`.
        playout: Chooses when each frame is shown; ``playout_ms`` is then the least wait. A network with a bottleneck
            or jitter has a :class:`~framemend.playout.JitterBuffer` by default, or a deadline if ``playout_ms`` is
            given. With no playout, the screen changes only at the frames' regular times.

    Example:
        >>> from framemend import open_clip
        >>> from framemend.codec import H264Codec
        >>> from framemend.network import GilbertChannel
        >>> link = Link(codec=H264Codec(), channel=GilbertChannel(0.1))
        >>> [tuple(shown.frame.y.shape) for shown in link(open_clip(frames=2, size="72x40"), trials=4)]
        [(4, 40, 72), (4, 40, 72)]
    """

    _place: Tensor
    _playout: Playout | None

    def __init__(
        self,
        codec: Codec,
        channel: AnyChannel | None = None,
        concealer: AnyConcealer | None = None,
        *,
        roi: Roi | None = None,
        fec: Protection | None = None,
        restorer: Restorer | None = None,
        intra_refresh: Protection | None = None,
        region_quantiser: Protection | None = None,
        loss_aware: Protection | None = None,
        retransmit: Protection | None = None,
        keyframe_request: Protection | None = None,
        feedback: Protection | None = None,
        webrtc: Protection | None = None,
        round_trip_ms: float | None = None,
        playout_ms: float | None = None,
        report_loss: float = 0,
        spare_first_frame: bool = True,
        header_bytes: int = 0,
        protections: Sequence[Protection] = (),
        capacity_kbps: float | Steps | None = None,
        trace: PathLike | None = None,
        trace_loss: bool = True,
        queue_ms: float | None = USUAL_QUEUE_MS,
        jitter_ms: float = 0,
        loss_timeout_ms: float = LOSS_TIMEOUT_MS,
        playout: Playout | None = None,
    ) -> None:
        given = dict(locals())
        super().__init__()
        self._keywords = by_keyword({}, {name: given[name] for name in KEYWORDS if given[name] is not None})
        self._assemble(given)
        self.register_buffer("_place", torch.empty(0), persistent=False)

    @property
    def device(self) -> torch.device:
        """Where pictures are coded, concealed and returned."""
        return self._place.device

    @property
    def has_back_channel(self) -> bool:
        """Whether the bits on the wire depend on the losses, and so differ from trial to trial."""
        return any(own.listens for own in self.sender.listed)

    def forward(
        self, clip: Iterable[SourceFrame], trials: int | range = 1, seed: int = 0, taint: bool = False
    ) -> Iterator[DisplayedFrame]:
        """Send ``clip`` once for each trial.

        Args:
            clip: From :func:`framemend.open_clip`, or a :class:`CachedClip` of one.
            trials: How many, or which. A trial meets the same losses in any batch, and in any experiment.
            seed: Chooses the losses.
            taint: Whether to follow the pixels that errors reach, for :attr:`DisplayedFrame.tainted`.
        """
        return self.receive(self.transmit(clip, trials, seed), taint)

    def transmit(self, clip: Iterable[SourceFrame], trials: int | range = 1, seed: int = 0) -> Transmission:
        """The first half of a call: code the clip and send it. The result tells the rate and each packet's fate."""
        clip, trials = _cached(clip), _trials(trials)
        check_range("seed", seed, 0, 2**63 - 1, whole=True)
        call, draws = self._start(clip, len(trials), self.sender.listed), trial_draws(seed, trials)
        network = NetworkState(self.network, self.network.path(), trials, draws, len(clip))
        playout = self.receiver.playout
        last_wait_ms = call.clock.playout_ms + (0 if playout is None else _LAST_REPAIR_MS)
        back_channel = (
            self.network.back_channel(call.clock, draws, len(clip), last_wait_ms)
            if self.has_back_channel
            else None
        )
        session = Session(call.protections, network, back_channel, call.clock)
        encoding, listens = Encoding(self.sender, clip, call), self.sender.listens
        # A protection that also handles packets may need to see each frame being coded.
        shared = not listens and not any(
            own.controls_encoder and own.handles_packets for own in call.protections
        )
        streams = clip.streams if shared else {}
        stream = streams.get(self._coding()) or Stream(self.sender.codec)

        for number in range(len(clip)):
            session.hear()
            if number == len(stream):  # Otherwise an earlier call has coded this very frame.
                control = encoding.control(number, session.losses() if listens else {})
                stream.append(encoding.encode(number, control))
            session.send(stream.packets[number])
        session.finish(last_wait_ms)

        streams[self._coding()] = stream
        kbps = network.bits.sum(1).double() * clip.info.fps / len(clip) / 1000
        sent = Transmission(clip, stream, (), kbps, network.loss_rate, session.received_ms)
        return self.rescheduled(replace(sent, sent_bits=network.bits, missed=session.missed))

    def rescheduled(self, transmission: Transmission) -> Transmission:
        """The same packets under this link's playout. No sender hears of a playout, so they need not be sent again."""
        sent, clock = transmission, self.clock(transmission.footage.info.fps)
        late, shown_ms = self.receiver.schedule(sent.frames, sent.received_ms, sent.missed, clock)
        return replace(sent, late=late, shown_ms=shown_ms)

    def receive(self, transmission: Transmission, taint: bool = False) -> Iterator[DisplayedFrame]:
        """The second half: decode, conceal and restore."""
        return self.receiver(transmission, self.device, taint, self._amends(transmission.footage.info.fps))

    def clock(self, fps: float) -> Clock:
        """The times of a call at that frame rate. Each frame waits as long as the most patient protection asks."""
        network = self.network
        bare = Clock(1000 / fps, network.round_trip_ms, 0, network.loss_timeout_ms)
        deadline = network.playout_ms is not None or (self._playout is not None and self._playout.adapts)
        waits = (own.wait_ms(bare, deadline) for own in self.sender.listed)
        return replace(bare, playout_ms=max([network.playout_ms or 0, *waits]))

    def delay_ms(self, fps: float) -> float:
        """The time from a frame's capture to its showing: the network's way, the wait for repairs, the look-ahead.

        With a playout, that is the least time, and :meth:`shown_ms` has the real ones.
        """
        clock = self.clock(fps)
        return clock.one_way_ms + clock.playout_ms + self._held_frames() * clock.frame_ms

    def shown_ms(self, transmission: Transmission) -> Tensor:
        """float64 ``(trials, frames)``: when each frame is on the screen, after any look-ahead; infinity is never."""
        assert transmission.shown_ms is not None
        return transmission.shown_ms + self._held_frames() * 1000 / transmission.footage.info.fps

    def _held_frames(self) -> int:
        restorer = self.receiver.restorer
        ahead = 0 if restorer is None else as_restorer(restorer).lookahead
        return as_codec(self.sender.codec).delay_frames + ahead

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
        return self.with_stages(**{by: self.match(_cached(clip), kbps, by, [_trials(trials)], seed).stage})

    def match(self, footage: CachedClip, kbps: float, by: str, chunks: Sequence[range], seed: int) -> Match:
        """The search behind :meth:`at_rate`, with the trials in ``chunks``."""
        check_range("rate.kbps", kbps, 1, 10**7)
        check_choice("rate.by", by, ("codec", "fec"))

        def send(stage: Any, chunks: Sequence[range]) -> dict[range, Transmission]:
            link = self.with_stages(**{by: stage})
            return {trials: link.transmit(footage, trials, seed) for trials in chunks}

        stage = self.sender.codec if by == "codec" else self._keywords[by]
        return match_rate(
            stage, by, kbps, send, chunks if self.has_back_channel else [range(1)], self.sender.listens
        )

    def with_stages(self, **stages: Any) -> Self:
        """A link that shares all stages with this one but those named, such as ``channel=None``."""
        present = {name: getattr(self.network, name) for name in _NETWORK} | {
            "codec": self.sender.codec,
            "roi": self.sender.roi,
            "concealer": self.receiver.concealer,
            "restorer": self.receiver.restorer,
            "protections": self._further,
            "playout": self._playout,
        }
        if unknown := [name for name in stages if name not in (*present, *KEYWORDS)]:
            raise InputError(f"A link has no stage {', '.join(unknown)}. Name one of its arguments.")
        twin = shallow_copy(self)
        twin._keywords = by_keyword(self._keywords, stages)
        twin._assemble(present | stages)
        return twin

    def without_loss(self) -> Self:
        """This link on a network that keeps its capacity, but neither drops nor reorders packets."""
        if not self.network.delays_vary:
            return self.with_stages(channel=None)
        playout = self._playout if self._playout is not None and self._playout.adapts else JitterBuffer()
        return self.with_stages(channel=None, trace_loss=False, queue_ms=None, jitter_ms=0, playout=playout)

    def sending(self) -> Hashable:
        """Equal for two links that put the same bits on the wire."""
        listed = self.sender.listed
        meets_network = self.has_back_channel or any(own.reads_call for own in listed)
        return (
            self._coding(),
            listed,
            self.network.header_bytes,
            self._surroundings() if meets_network else None,
        )

    def transmitting(self) -> Hashable:
        """Equal for two links whose packets also meet the same fates."""
        return self.sending(), self._surroundings()

    def _coding(self) -> Hashable:
        """Equal for two links that make the same coded frames."""
        controlling = tuple(own for own in self.sender.listed if own.controls_encoder)
        rest = (
            (self.receiver.concealer, self._surroundings())
            if any(own.reads_call for own in controlling)
            else None
        )
        return self.sender.codec, self.sender.roi, controlling, rest

    def _surroundings(self) -> Hashable:
        return self.sender.listed, self._playout, *(getattr(self.network, name) for name in _NETWORK)

    def _assemble(self, stages: Mapping[str, Any]) -> None:
        further = stages["protections"] or ()
        self._further = tuple(further.values() if isinstance(further, Mapping) else further)
        chosen = [own for own in (*self._keywords.values(), *self._further) if own is not None]
        listed = [check_protection(part) for own in chosen for part in check_protection(own).parts()]
        self.sender = Sender(stages["codec"], stages["roi"], listed)
        self.network = Network(*(stages[name] for name in _NETWORK))
        # The receiver is the parent of the playout, so the link keeps the one that it was given out of its children.
        playout = vars(self)["_playout"] = stages["playout"]
        if playout is None and self.network.delays_vary:
            playout = JitterBuffer() if self.network.playout_ms is None else Deadline()
        freezes = any(own.freezes for own in listed)
        self.receiver = Receiver(stages["concealer"], stages["restorer"], freezes, playout)
        check_fit(self.sender, self.network, self.receiver)
        show_by_keyword(self._keywords, self.sender, self.network)

    def _amends(self, fps: float) -> bool:
        return all(own.allows_amending(self.clock(fps)) for own in self.sender.listed)

    def _start(self, clip: CachedClip, trials: int, protections: Sequence[Protection]) -> Call:
        """Begin a call with copies of these protections."""
        info, copies = clip.info, [shallow_copy(own) for own in protections]

        def start_decoder(receivers: int) -> FrameDecoder:
            concealer = self.receiver.in_loop(self._amends(info.fps))
            return as_codec(self.sender.codec).start_decoder(info, receivers, concealer, self.device)

        call = Call(
            info=info,
            length=len(clip),
            trials=trials,
            streams=trials if self.sender.listens else 1,
            clock=self.clock(info.fps),
            device=self.device,
            channel=self.network.channel,
            protections=copies,
            start_decoder=start_decoder,
            simulate=functools.partial(self._simulate, clip),
            header_bytes=self.network.header_bytes,
            codec=as_codec(self.sender.codec),
        )
        for protection in copies:
            protection.start(call)
        return call

    def _simulate(
        self, clip: CachedClip, channel: AnyChannel | None, draws: Draws, receivers: int
    ) -> Simulation:
        """See :attr:`framemend.protect.Call.simulate`. These receivers' reports are never lost."""
        repairing = [own for own in self.sender.listed if own.handles_packets and not own.follows_packets]
        call = self._start(clip, receivers, repairing)
        network = NetworkState(self.network, channel, range(receivers), draws, len(clip))
        back_channel = BackChannel(call.clock, torch.zeros(receivers, 1, dtype=torch.bool))
        session = Session(call.protections, network, back_channel, call.clock)

        def send(packets: Packets) -> Mapping[int, FrameReport]:
            session.send(packets)
            return session.losses(at_once=True)

        return send


def _cached(clip: Iterable[SourceFrame]) -> CachedClip:
    return clip if isinstance(clip, CachedClip) else CachedClip(clip)


def _trials(trials: int | range) -> range:
    check_range("trials", len(trials) if isinstance(trials, range) else trials, 1, 10**6, whole=True)
    return trials if isinstance(trials, range) else range(trials)

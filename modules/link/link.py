"""A whole link as one module."""

import functools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor, nn

from framemend.compat.protections import KEYWORDS, by_keyword, show_by_keyword
from framemend.compat.stages import as_codec, as_restorer
from framemend.contracts import Codec, FrameDecoder, Restorer, shallow_copy
from framemend.errors import InputError, check_choice, check_range
from framemend.link.cached_clip import CachedClip, Roi
from framemend.link.fit import check_fit, check_protection
from framemend.link.rate import Match, match_rate
from framemend.link.receiver import DisplayedFrame, Receiver
from framemend.link.sender import Encoding, Sender
from framemend.link.session import Session
from framemend.link.transmission import Stream, Transmission
from framemend.network import Clock, FrameReport
from framemend.network.back_channel import BackChannel
from framemend.network.channel import AnyChannel
from framemend.network.draws import Draws, trial_draws
from framemend.network.network import Network, NetworkState
from framemend.protect import Call, Protection
from framemend.protect.protection import Simulation
from framemend.types import AnyConcealer, Packets, SourceFrame

_NETWORK = "channel", "spare_first_frame", "round_trip_ms", "playout_ms", "report_loss", "header_bytes"
"""The arguments of a link that go to its network."""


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
        round_trip_ms: The time from sending a packet to hearing of its loss.
        playout_ms: How long a frame waits for repairs before it is shown; None waits for them all. A repair that
            comes later mends only the reference of the frames that follow.
        report_loss: The share of the receiver's reports that the back channel loses.
        spare_first_frame: Whether the packets of the first frame always arrive, and on time.
        header_bytes: What the network adds to every packet; IPv4, UDP and RTP take 40.
        protections: Any :class:`~framemend.protect.Protection`, in the order in which they act. They come after
            those of the keywords.

    Example:
        >>> from framemend import open_clip
        >>> from framemend.codec import H264Codec
        >>> from framemend.network import GilbertChannel
        >>> link = Link(codec=H264Codec(), channel=GilbertChannel(0.1))
        >>> [tuple(shown.frame.y.shape) for shown in link(open_clip(frames=2, size="72x40"), trials=4)]
        [(4, 40, 72), (4, 40, 72)]
    """

    _place: Tensor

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
        round_trip_ms: float = 100,
        playout_ms: float | None = None,
        report_loss: float = 0,
        spare_first_frame: bool = True,
        header_bytes: int = 0,
        protections: Sequence[Protection] = (),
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
        network = NetworkState(self.network, self.network.channel, trials, draws)
        back_channel = (
            self.network.back_channel(call.clock, draws, len(clip)) if self.has_back_channel else None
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
        session.finish()

        streams[self._coding()] = stream
        late = [call.clock.frames_late(*frame) for frame in enumerate(session.received_ms)]
        kbps = network.bits.double() * clip.info.fps / len(clip) / 1000
        return Transmission(clip, stream, late, kbps, network.loss_rate, session.received_ms)

    def receive(self, transmission: Transmission, taint: bool = False) -> Iterator[DisplayedFrame]:
        """The second half: decode, conceal and restore."""
        return self.receiver(transmission, self.device, taint, self._amends(transmission.footage.info.fps))

    def clock(self, fps: float) -> Clock:
        """The times of a call at that frame rate. Each frame waits as long as the most patient protection asks."""
        deadline, bare = self.network.playout_ms, Clock(1000 / fps, self.network.round_trip_ms, 0)
        waits = (own.wait_ms(bare, deadline is not None) for own in self.sender.listed)
        return replace(bare, playout_ms=max([deadline or 0, *waits]))

    def delay_ms(self, fps: float) -> float:
        """The time from a frame's capture to its showing: the network's way, the wait for repairs, the look-ahead."""
        restorer, clock = self.receiver.restorer, self.clock(fps)
        held = as_codec(self.sender.codec).delay_frames + (
            0 if restorer is None else as_restorer(restorer).lookahead
        )
        return clock.one_way_ms + clock.playout_ms + held * clock.frame_ms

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
        }
        if unknown := [name for name in stages if name not in (*present, *KEYWORDS)]:
            raise InputError(f"A link has no stage {', '.join(unknown)}. Name one of its arguments.")
        twin = shallow_copy(self)
        twin._keywords = by_keyword(self._keywords, stages)
        twin._assemble(present | stages)
        return twin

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
        return self.sender.listed, *(getattr(self.network, name) for name in _NETWORK)

    def _assemble(self, stages: Mapping[str, Any]) -> None:
        further = stages["protections"] or ()
        self._further = tuple(further.values() if isinstance(further, Mapping) else further)
        chosen = [own for own in (*self._keywords.values(), *self._further) if own is not None]
        listed = [check_protection(part) for own in chosen for part in check_protection(own).parts()]
        self.sender = Sender(stages["codec"], stages["roi"], listed)
        self.network = Network(*(stages[name] for name in _NETWORK))
        self.receiver = Receiver(stages["concealer"], stages["restorer"], any(own.freezes for own in listed))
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
        )
        for protection in copies:
            protection.start(call)
        return call

    def _simulate(
        self, clip: CachedClip, channel: AnyChannel | None, draws: Draws, receivers: int
    ) -> Simulation:
        """See :attr:`framemend.protect.Call.simulate`. These receivers' reports are never lost."""
        call = self._start(clip, receivers, [own for own in self.sender.listed if own.handles_packets])
        network = NetworkState(self.network, channel, range(receivers), draws)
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

"""The contract of a protection: what it is told, and the hooks through which it acts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from framemend.contracts import Codec, FrameDecoder, Stage, overrides
from framemend.network import Clock, FrameReport, PacketGroup, PacketReport
from framemend.network.channel import AnyChannel
from framemend.network.draws import Draws
from framemend.types import EncoderControl, Frame, Packets, SentFrame, VideoInfo

Simulation = Callable[[Packets], Mapping[int, FrameReport]]
"""Sends the next frame's packets through a simulated channel, and tells at once what is lost for good so far."""


@dataclass(frozen=True)
class Call:
    """What holds for one call: one sending of a clip, for a batch of trials.

    Attributes:
        info: The clip's.
        length: Its frames.
        trials: The rows of every group of packets and of every report.
        streams: How many streams the encoder makes: ``trials`` where feedback steers it, and otherwise one.
        clock: The time between frames, the round trip and the wait before a frame is shown.
        device: Where pictures are coded.
        channel: The link's. A sender may know its statistics, but it is never told the trials' draws.
        protections: All of this call's, in their order.
        start_decoder: Makes a decoder for so many receivers, with the real receiver's concealer.
        simulate: Makes a network like the real one, with all of its repairs, from a channel, its draws and a
            number of receivers.
        header_bytes: What the network adds to every packet.
        codec: The link's, whose attributes tell what its encoder can be asked for.
    """

    info: VideoInfo
    length: int
    trials: int
    streams: int
    clock: Clock
    device: torch.device
    channel: AnyChannel | None
    protections: Sequence["Protection"]
    start_decoder: Callable[[int], FrameDecoder]
    simulate: Callable[[AnyChannel | None, Draws, int], Simulation]
    header_bytes: int = 0
    codec: Codec = field(default_factory=Codec)


@dataclass(frozen=True)
class SenderState:
    """What the sender knows when a frame is about to be coded.

    Attributes:
        number: The frame's index.
        fps: The clip's frame rate.
        regions: The frame's map of :class:`~framemend.protect.Region` on the CPU, or None.
        last_key: int64 ``(streams,)`` on the CPU, the latest key frame.
        last_loss: Likewise, the latest frame with a reported loss that nothing will repair, or -1.
        mirrored: The previous picture of each stream's receiver, as far as the reports tell. This and the next two
            are None, except where a protection that runs a shadow decoder passes them to its own ``forward``.
        simulated: Likewise ``receivers * streams`` pictures, whose unreported frames met the sender's own draws.
        ages: int64 ``(streams, height / 8, width / 8)``, for how many frames each block of that picture has been
            gathering errors.
        previous: The frame that was coded last; None at the start.
        losses: What has been reported of the recent frames, by their numbers. All earlier frames have been
            reported in full. It is empty where all trials share one stream.
    """

    number: int
    fps: float
    regions: Tensor | None
    last_key: Tensor
    last_loss: Tensor
    mirrored: Frame | None = None
    simulated: Frame | None = None
    ages: Tensor | None = None
    previous: SentFrame | None = None
    losses: Mapping[int, FrameReport] = field(default_factory=dict)


class Protection(Stage):
    """One mechanism against loss, with all of its logic at both ends. A subclass writes the hooks that it needs.

    For each frame the link calls :meth:`on_feedback`, :meth:`before_encode`, :meth:`on_send` and
    :meth:`between_frames` of all its protections in their order. Each call works on a shallow copy of the
    protection, so state that :meth:`start` sets up belongs to that call alone. :meth:`on_receive` runs at the
    receiver: what it learns must not reach the other hooks.

    Attributes:
        reads_losses: Whether :meth:`before_encode` looks at the reported losses. Clear it if not, and the clip is
            coded once for all trials.
        needs_reference: Whether it chooses what the encoder predicts from, which few codecs allow.
        freezes: Whether the receiver shows only whole pictures, and conceals none.
        follows_packets: Whether :meth:`before_encode` depends on what the other protections send. Where any of them
            listens, each trial is then coded on its own. Simulated networks leave such a protection out.
    """

    reads_losses = True
    needs_reference = False
    freezes = False
    follows_packets = False

    def start(self, call: Call) -> None:
        """Begin a call."""

    def on_feedback(self, report: PacketReport) -> None:
        """Hear what has arrived and when."""

    def before_encode(self, state: SenderState) -> EncoderControl:
        """Tell the encoder how to code the next frame."""
        return EncoderControl()

    def on_send(self, packets: PacketGroup) -> Iterable[PacketGroup]:
        """Give what is to be sent in place of a group, such as the group itself and its parity."""
        return [packets]

    def between_frames(self, until_ms: float) -> Iterable[PacketGroup]:
        """Give further packets to send before that time. It is called again whenever more feedback comes in.

        The reports up to ``until_ms`` have been heard, so send no answer before the ``heard_ms`` of its report.
        """
        return ()

    def on_receive(
        self, packets: PacketGroup, arrival_ms: Tensor, received_ms: Sequence[Tensor]
    ) -> Mapping[int, Tensor]:
        """At the receiver, bring lost packets back.

        Args:
            packets: Any group that was sent. One that takes longer to send than a frame lasts comes again, each time
                with more arrivals.
            arrival_ms: float64 ``(trials, packets)``, when they arrive; infinity is never.
            received_ms: Likewise for each frame so far, when the receiver has each of its packets.

        Returns:
            For the frames that it mends, when it has each of their packets, or infinity.
        """
        return {}

    def last_repair_ms(self, number: int) -> Tensor | None:
        """When the last repair of each packet of a frame was sent; infinity while another may follow.

        A packet counts as lost for good only once the sender has heard how that repair fared.
        """
        return None

    def promised(self, number: int) -> Tensor | None:
        """bool ``(trials, packets)``: the lost packets of a frame that its repairs on their way should bring back.

        They are not resent for as long as this holds. With None, it has no more to say on that frame.
        """
        return None

    def wait_ms(self, clock: Clock, deadline: bool) -> float:
        """How long a frame must wait before it is shown. With no ``deadline`` it waits for all repairs."""
        return 0

    def allows_amending(self, clock: Clock) -> bool:
        """Whether the receiver's concealer may change the picture before the present one."""
        return True

    def parts(self) -> Sequence["Protection"]:
        """The protections that this one stands for in a link's list."""
        return [self]

    @property
    def listens(self) -> bool:
        """Whether it acts on feedback. If it also controls the encoder, each trial is coded on its own."""
        return overrides(self, Protection, "on_feedback") or (self.controls_encoder and self.reads_losses)

    @property
    def controls_encoder(self) -> bool:
        """Whether the coded frames depend on it."""
        return overrides(self, Protection, "before_encode")

    @property
    def handles_packets(self) -> bool:
        """Whether it changes, adds or mends packets."""
        return overrides(self, Protection, "on_send", "between_frames", "on_receive")

    @property
    def reads_call(self) -> bool:
        """Whether what it does can depend on the network or the concealer, so that such links share no work."""
        return overrides(self, Protection, "start")

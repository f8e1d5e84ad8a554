"""Choosing modes by the distortion that receivers are expected to see."""

from dataclasses import replace

import torch
from torch import Tensor

from framemend.contracts import shallow_copy
from framemend.errors import InputError, check_range
from framemend.network import (
    BernoulliChannel,
    BitErrorChannel,
    CountedErrorChannel,
    GilbertChannel,
    GilbertElliottChannel,
    OutageChannel,
    RoiChannel,
    TraceChannel,
)
from framemend.network.channel import AnyChannel
from framemend.network.draws import uniform
from framemend.ops.blocks import enlarge
from framemend.protect.feedback import Feedback
from framemend.protect.protection import Call, Protection, SenderState
from framemend.protect.shadow import ShadowDecoder
from framemend.types import DRIFT_CELL, DecodedFrame, EncoderControl, Frame

_RANDOM_CHANNELS = (
    BernoulliChannel, BitErrorChannel, CountedErrorChannel, GilbertChannel, GilbertElliottChannel, OutageChannel,
)  # fmt: skip
"""The channels whose losses follow from their draws alone, so that a sender may run them on draws of its own."""

_OWN_DRAWS = -1
"""Leads the keys of the sender's draws. No trial's draws begin so, as seeds are never negative."""

_WEIGHT_UNIT = 16
"""Weights count in sixteenths, so that all devices make the same decisions."""

_BLOCK_STEP = 32
"""The quarter pixels from one 8x8 block to the next."""


def _aged(ages: Tensor | None, decoded: DecodedFrame) -> Tensor:
    """For each 8x8 block, the frames since what it shows was last coded intra, given those of the frame before."""
    trials, rows, columns = decoded.lost.shape
    if ages is None or decoded.motion is None:
        return decoded.lost.new_zeros(trials, 2 * rows, 2 * columns, dtype=torch.int64)
    down, across = ((decoded.motion.vectors.long() + _BLOCK_STEP // 2) // _BLOCK_STEP).unbind(3)
    top = (torch.arange(2 * rows, device=ages.device).unsqueeze(1) + down).clamp(0, 2 * rows - 1)
    left = (torch.arange(2 * columns, device=ages.device) + across).clamp(0, 2 * columns - 1)
    inherited = ages.flatten(1).gather(1, (top * 2 * columns + left).flatten(1)).view_as(ages)
    return (inherited + 1) * decoded.motion.inter


class LossAware(Protection):
    """Runs a batch of simulated receivers, and tells the encoder how far each part of its reference has drifted.

    The encoder then gives each macroblock the mode with the least ``D + foresight * age * drift + lambda * R``.
    ``drift`` is the mean squared difference between what the receivers would predict and what it predicts, and
    ``age`` counts the frames since that content was last coded intra. An error that has lasted long is likely to
    last long, so it pays to end it. The defaults are the best on the training clips.

    Args:
        assumed_loss: The loss rate that the sender expects; None takes the statistics of the link's channel.
        assumed_burst: The mean length of its bursts.
        receivers: How many are simulated.
        foresight: The weight of drift, for each frame of its age.
        pull: How far the encoder's reference moves from the loss-free picture to the receivers' mean, in [0, 1].
    """

    name = "loss_aware"
    reads_losses = False
    needs_reference = True

    def __init__(
        self,
        assumed_loss: float | None = None,
        assumed_burst: float = 2,
        receivers: int = 16,
        foresight: float = 0.25,
        pull: float = 0.5,
    ) -> None:
        super().__init__()
        if assumed_loss is not None:
            check_range("assumed_loss", assumed_loss, 0, 1)
        check_range("assumed_burst", assumed_burst, 1, 10**9)
        check_range("receivers", receivers, 1, 1024, whole=True)
        check_range("foresight", foresight, 0, 100)
        check_range("pull", pull, 0, 1)
        self.assumed_loss, self.assumed_burst, self.receivers = assumed_loss, assumed_burst, receivers
        self.foresight, self.pull = round(foresight * _WEIGHT_UNIT), round(pull * _WEIGHT_UNIT)

    def start(self, call: Call) -> None:
        # The draws come from a copy, as a cycle of references would keep the receivers' pictures after the call.
        count, draws = self.receivers * call.streams, shallow_copy(self).draws
        simulation = call.simulate(
            self.model(call.channel), lambda frames, slots: draws(int(frames[0]), slots), count
        )
        self._simulated = ShadowDecoder(call.start_decoder(count), count, simulation)
        self._loss_free = ShadowDecoder(call.start_decoder(call.streams), call.streams)
        self._feedback = [other for other in call.protections if isinstance(other, Feedback)]
        self._ages: Tensor | None = None

    def before_encode(self, state: SenderState) -> EncoderControl:
        """Beside :class:`Feedback`, the reported losses take the place of the simulated ones."""
        shadow, heard = (self._feedback[0].shadow, state.losses) if self._feedback else (self._loss_free, {})
        mirrored, simulated = shadow(state, heard), self._simulated(state, heard)
        if mirrored is None or simulated is None:
            return self(state)
        ages = self._ages = _aged(self._ages, mirrored)
        if (
            heard
        ):  # Only the frames that have not been reported can hold errors that the sender has not mended.
            unheard = torch.stack([~report.heard for report in heard.values()]).sum(0)
            ages = ages.minimum(unheard.view(-1, 1, 1).to(ages.device))
        return self(replace(state, mirrored=mirrored.frame, simulated=simulated.frame, ages=ages))

    def model(self, channel: AnyChannel | None) -> AnyChannel | None:
        """The channel that the simulated receivers meet. It shares only statistics with the real ``channel``."""
        if self.assumed_loss is not None:
            return self._bursts(self.assumed_loss)
        if channel is None or type(channel) in _RANDOM_CHANNELS:
            return channel
        if isinstance(channel, TraceChannel):
            return self._bursts(float(channel.trace.double().mean()))
        if isinstance(channel, RoiChannel):
            return RoiChannel(self.model(channel.roi), self.model(channel.background))
        raise InputError(
            f"loss_aware cannot tell the loss rate of a {type(channel).__name__}. Give loss_aware.assumed_loss=0.1."
        )

    def _bursts(self, loss_rate: float) -> GilbertChannel:
        shortest = loss_rate / (1 - loss_rate) if loss_rate < 1 else 1
        return GilbertChannel(loss_rate, max(self.assumed_burst, shortest))

    def draws(self, number: int, slots: Tensor) -> Tensor:
        """Uniform numbers for the packets in ``slots``, ``(receivers * streams, packets)``, of one frame.

        The receivers share out the unit interval for each packet (a Latin hypercube), so that few of them
        are enough for each packet to be lost as often as it should be.
        """
        keys = torch.tensor(_OWN_DRAWS), torch.tensor(number), torch.arange(int(slots.max()) + 1)
        order = uniform(*keys, torch.arange(self.receivers).unsqueeze(1)).argsort(0)
        table = (order + uniform(*keys)) / self.receivers
        return table.repeat_interleave(len(slots) // self.receivers, 0).gather(1, slots)

    def forward(self, knowledge: SenderState) -> EncoderControl:
        mirrored, simulated, ages = knowledge.mirrored, knowledge.simulated, knowledge.ages
        if mirrored is None or simulated is None or ages is None:
            return EncoderControl()
        reference = Frame(*map(self._pulled, mirrored.planes, simulated.planes)) if self.pull else mirrored
        errors = simulated.y.unflatten(0, (self.receivers, -1)).int().sub_(reference.y).square_()
        cells = errors.sum(0, dtype=torch.int32).unflatten(1, (-1, DRIFT_CELL)).sum(2)
        cells = cells.unflatten(2, (-1, DRIFT_CELL)).sum(3)
        return EncoderControl(
            reference=reference,
            drift=cells
            * enlarge(ages + 1, 8 // DRIFT_CELL)
            * self.foresight
            // (_WEIGHT_UNIT * self.receivers),
        )

    def _pulled(self, plane: Tensor, simulated: Tensor) -> Tensor:
        gap = (
            simulated.unflatten(0, (self.receivers, -1)).sum(0, dtype=torch.int32)
            - self.receivers * plane.int()
        )
        scale = _WEIGHT_UNIT * self.receivers
        return (plane + (gap * self.pull + scale // 2) // scale).to(torch.uint8)

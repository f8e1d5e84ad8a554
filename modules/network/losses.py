"""The channels that lose packets, and delay none.

Each takes uniform draws ``(trials, packets)``, the :class:`~framemend.types.Traffic` and the indices of the
trials, and returns bool ``(trials, packets)``, True where lost.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from framemend.errors import InputError, check_choice, check_range
from framemend.network.channel import AnyChannel, Channel, Datagrams, LossChannel, started
from framemend.network.clock import TOLERANCE_MS
from framemend.network.draws import GOLDEN_SHARE, redrawn, slots
from framemend.types import Traffic


def check_share(name: str, value: float) -> None:
    """Raise :class:`~framemend.InputError` unless ``value`` is a fraction."""
    if isinstance(value, int | float) and 1 < value <= 100:
        raise InputError(f"{name} is {value:g}, but it is a fraction. For {value:g}% write {value / 100:g}.")
    check_range(name, value, 0, 1)


class BernoulliChannel(LossChannel):
    """Each packet is lost with the same probability, independently.

    Args:
        loss_rate: That probability.
    """

    def __init__(self, loss_rate: float) -> None:
        super().__init__()
        check_share("loss_rate", loss_rate)
        self.loss_rate = loss_rate

    def forward(self, draws: Tensor, traffic: Traffic | None = None, trials: range | None = None) -> Tensor:
        return draws < self.loss_rate

    def carry(self, packets: Datagrams) -> Tensor:
        return packets.losing(self(packets.draws))


class GilbertChannel(LossChannel):
    """Two-state Markov packet loss, started from its stationary distribution.

    With ``p = P(good to bad)`` and ``q = P(bad to good)``, the loss rate is ``p / (p + q)``, the mean burst
    is ``1 / q``, and the conditional loss probability is ``1 - q``.

    Args:
        loss_rate: Long-run share of lost packets.
        burst_length: Mean number of packets lost in a row; 2 if neither this nor the next is given.
        conditional_loss: In its place: the probability of a loss right after a loss.

    Example:
        >>> GilbertChannel(0.1, burst_length=2)(torch.tensor([[0.3, 0.01, 0.3, 0.7, 0.3]])).int().tolist()
        [[0, 1, 1, 0, 0]]
    """

    def __init__(
        self, loss_rate: float, burst_length: float | None = None, conditional_loss: float | None = None
    ) -> None:
        super().__init__()
        check_share("loss_rate", loss_rate)
        if conditional_loss is None:
            burst_length = 2 if burst_length is None else burst_length
            check_range("burst_length", burst_length, 1, 10**9)
            conditional_loss = 1 - 1 / burst_length
        elif burst_length is not None:
            raise InputError("burst_length and conditional_loss say the same thing. Set one of them to null.")
        check_share("conditional_loss", conditional_loss)
        self.loss_rate, self.after_loss = loss_rate, 1.0 if loss_rate == 1 else conditional_loss
        self.after_arrival = 1.0 if loss_rate == 1 else loss_rate * (1 - conditional_loss) / (1 - loss_rate)
        if self.after_arrival > 1 + 1e-12:
            raise InputError(
                f"No Markov chain loses {loss_rate:g} of its packets in bursts of {1 / (1 - conditional_loss):g}. "
                f"Lower loss_rate, or make the bursts at least {loss_rate / (1 - loss_rate):.3g} long."
            )

    def forward(self, draws: Tensor, traffic: Traffic | None = None, trials: range | None = None) -> Tensor:
        return self._chain(draws, torch.ones_like(draws, dtype=torch.bool), self.loss_rate)

    def start(self, trials: range) -> None:
        super().start(trials)
        self._next_loss = torch.full((len(trials), 1), self.loss_rate, dtype=torch.float64)

    def carry(self, packets: Datagrams) -> Tensor:
        lost = self._chain(packets.draws, packets.sent, self._next_loss)
        after = torch.full_like(self._next_loss, self.after_arrival).masked_fill(
            lost[:, -1:], self.after_loss
        )
        self._next_loss = torch.where(packets.sent.any(1, keepdim=True), after, self._next_loss)
        return packets.losing(lost)

    def _chain(self, draws: Tensor, sent: Tensor, first_loss: Tensor | float) -> Tensor:
        """The state after each packet. One that is not ``sent`` leaves the state as it was."""
        # A draw outside the two thresholds settles the state whatever it was. One between them keeps the
        # state, or flips it where losses repel each other. So no loop over packets is needed.
        low, high = sorted((self.after_arrival, self.after_loss))
        count, column = sent.cumsum(1), torch.arange(draws.shape[1], device=draws.device)
        settles = sent & ((draws < low) | (draws >= high) | (count == 1))
        settled = torch.where(settles, column, 0).cummax(1).values
        lost = torch.where(count == 1, draws < first_loss, draws < low).gather(1, settled)
        if self.after_loss < self.after_arrival:
            return lost ^ ((count - count.gather(1, settled)) % 2 == 1)
        return lost


class GilbertElliottChannel(Channel):
    """A good and a bad state, each with its own independent loss, started from their stationary distribution.

    The long-run loss is ``(to_good * good_loss + to_bad * bad_loss) / (to_good + to_bad)``.

    Args:
        to_bad: The probability of a step from the good state to the bad one.
        to_good: That of a step back.
        good_loss: The probability that a packet is lost in the good state.
        bad_loss: Likewise in the bad state.
        step: Whether the state takes a step with each ``packet``, or with each ``frame`` as in Tambur (Rudow and
            others, NSDI 2023).
    """

    def __init__(
        self, to_bad: float, to_good: float, good_loss: float, bad_loss: float, step: str = "frame"
    ) -> None:
        super().__init__()
        for name, share in {
            "to_bad": to_bad,
            "to_good": to_good,
            "good_loss": good_loss,
            "bad_loss": bad_loss,
        }.items():
            check_share(name, share)
        check_choice("step", step, ("frame", "packet"))
        if not to_bad + to_good:
            raise InputError(
                "to_bad and to_good are both 0, so nothing chooses the state. Raise one of them."
            )
        self.states = GilbertChannel(to_bad / (to_bad + to_good), conditional_loss=1 - to_good)
        self.good_loss, self.bad_loss, self.step = good_loss, bad_loss, step

    def start(self, trials: range) -> None:
        self._states = started(self.states, trials)
        self._bad, self._frame = (
            torch.zeros(len(trials), 1, dtype=torch.bool),
            torch.full((len(trials), 1), -1),
        )

    def carry(self, packets: Datagrams) -> Tensor:
        frames = torch.cat([self._frame, packets.frame.masked_fill(~packets.sent, -1)], 1).cummax(1).values
        steps = packets.sent if self.step == "packet" else frames.diff() > 0
        stepped = self._states.carry(packets.only(steps)).isinf()
        bad = torch.where(steps.cumsum(1) > 0, stepped, self._bad)
        self._bad, self._frame = bad[:, -1:], frames[:, -1:]
        return packets.losing(
            redrawn(packets.draws, torch.tensor(0)) < torch.where(bad, self.bad_loss, self.good_loss)
        )


class BitErrorChannel(LossChannel):
    """Independent bit errors. One hit loses its packet: ``P(loss) = 1 - (1 - rate) ** bits``.

    Args:
        bit_error_rate: The probability that a bit is wrong.
    """

    def __init__(self, bit_error_rate: float) -> None:
        super().__init__()
        check_share("bit_error_rate", bit_error_rate)
        self.bit_error_rate = bit_error_rate

    def forward(self, draws: Tensor, traffic: Traffic, trials: range | None = None) -> Tensor:
        return draws < 1 - (1 - self.bit_error_rate) ** traffic.bits.double()

    def carry(self, packets: Datagrams) -> Tensor:
        return packets.losing(self(packets.draws, packets.traffic))


class CountedErrorChannel(LossChannel):
    """A fixed number of bit errors in each frame, at uniform places. A hit loses its packet.

    Args:
        errors: That number. Two errors may hit one packet.
    """

    looks_back = False

    def __init__(self, errors: int) -> None:
        super().__init__()
        check_range("errors", errors, 0, 10**4, whole=True)
        self.errors = errors

    def forward(self, draws: Tensor, traffic: Traffic, trials: range | None = None) -> Tensor:
        first, ends = slots(traffic) == 0, traffic.bits.cumsum(0)
        starts = (ends - traffic.bits)[first]
        places = redrawn(draws[:, first, None], torch.arange(self.errors))
        hits = starts[:, None] + (places * starts.diff(append=ends[-1:])[:, None]).long()
        packets = torch.searchsorted(ends, hits.flatten(1), right=True)
        return torch.zeros_like(draws, dtype=torch.bool).scatter_(1, packets, True)


class TraceChannel(LossChannel):
    """Replays recorded losses, going round to the start where they end.

    Args:
        trace: bool ``(length,)``, True where lost.
        offset: Where the first trial starts.
        stride: How much later each further trial starts. By default the trials spread over the whole trace,
            and no two start at the same place until every place has been used.
        step_ms: The time for which each entry stands, so that all packets sent in it share its fate. With None,
            each packet takes the next entry.
    """

    trace: Tensor

    def __init__(
        self, trace: Tensor, offset: int = 0, stride: int | None = None, step_ms: float | None = None
    ) -> None:
        super().__init__()
        if trace.ndim != 1 or not len(trace):
            raise InputError(f"A trace must be one row of at least one packet, not {tuple(trace.shape)}.")
        if stride is None:
            stride = round(len(trace) * GOLDEN_SHARE)
            while math.gcd(stride, len(trace)) != 1:
                stride += 1
        check_range("offset", offset, 0, 10**12, whole=True)
        check_range("stride", stride, 0, 10**12, whole=True)
        if step_ms is not None:
            check_range("step_ms", step_ms, 0.001, 10**6)
        self.register_buffer("trace", trace.bool(), persistent=False)
        self.offset, self.stride, self.step_ms = offset, stride, step_ms

    def forward(self, draws: Tensor, traffic: Traffic | None = None, trials: range | None = None) -> Tensor:
        if self.step_ms is not None:
            raise InputError("channel.step_ms needs packets with times, and these have none. Set it to null.")
        places = self._starts(trials or range(len(draws))) + torch.arange(draws.shape[1])
        return self.trace[places % len(self.trace)]

    def start(self, trials: range) -> None:
        super().start(trials)
        self._last_place = self._starts(trials) - 1

    def carry(self, packets: Datagrams) -> Tensor:
        if self.step_ms is None:
            places = self._last_place + packets.sent.cumsum(1)
            self._last_place = places[:, -1:]
        else:
            places = self._starts(self._trials) + ((packets.time_ms + TOLERANCE_MS) / self.step_ms).long()
        return packets.losing(self.trace[places % len(self.trace)])

    def _starts(self, trials: range) -> Tensor:
        return self.offset + self.stride * torch.tensor(trials).unsqueeze(1)


class ScriptedChannel(LossChannel):
    """Loses the packets that a script names.

    Args:
        frames: The frames that are hit, counted from zero.
        packets: Which of their packets are lost, counted from zero; None loses all.
        period: Repeats the script after so many frames.
        random_phase: Whether each trial enters the period at a frame of its own, drawn uniformly.
        spare_parity: Whether the parity packets that are sent with those frames arrive.
    """

    looks_back = False

    def __init__(
        self,
        frames: Sequence[int],
        packets: Sequence[int] | None = None,
        period: int | None = None,
        random_phase: bool = False,
        spare_parity: bool = False,
    ) -> None:
        super().__init__()
        if period is not None:
            check_range("period", period, 1, 10**9, whole=True)
        check_choice("random_phase", random_phase, (True, False))
        check_choice("spare_parity", spare_parity, (True, False))
        for name, numbers in (("frames", frames), ("packets", packets or [])):
            if not isinstance(numbers, Sequence):
                raise InputError(f"{name} is {numbers!r}. Give a list, such as [{numbers}].")
            for number in numbers:
                check_range(f"An entry of {name}", number, 0, 10**9, whole=True)
        self.frames, self.packets, self.period = list(frames), packets, period
        self.random_phase, self.spare_parity = random_phase, spare_parity

    def forward(self, draws: Tensor, traffic: Traffic, trials: range | None = None) -> Tensor:
        since = traffic.frame.unsqueeze(1) - torch.tensor(self.frames, dtype=torch.int64)
        if self.period and self.random_phase:
            # The draw of the first packet is the same in every link, so the variants of a trial share a phase.
            phase = (draws[:, :1, None] * self.period).long()
            lost = ((since - phase) % self.period == 0).any(2)
        else:
            lost = ((since >= 0) & (since % self.period == 0) if self.period else since == 0).any(1)
        if self.spare_parity and traffic.parity is not None:
            lost &= ~traffic.parity
        if self.packets is not None:
            lost &= torch.isin(slots(traffic), torch.tensor(self.packets))
        return lost.expand(len(draws), -1).clone()


class RoiChannel(LossChannel):
    """One channel for the packets of the region of interest and another for the rest.

    Args:
        roi: None loses nothing.
        background: None loses nothing.
    """

    def __init__(self, roi: AnyChannel | None = None, background: AnyChannel | None = None) -> None:
        super().__init__()
        self.roi, self.background = roi, background

    def forward(self, draws: Tensor, traffic: Traffic, trials: range | None = None) -> Tensor:
        lost = torch.zeros_like(draws, dtype=torch.bool)
        for channel, own in ((self.roi, traffic.roi), (self.background, ~traffic.roi)):
            if channel is not None and own.any():
                parity = None if traffic.parity is None else traffic.parity[own]
                part = Traffic(traffic.frame[own], traffic.bits[own], traffic.roi[own], parity)
                lost[:, own] = channel(draws[:, own], part, trials or range(len(draws)))
        return lost

    def start(self, trials: range) -> None:
        super().start(trials)
        self._parts = [started(part, trials) for part in (self.roi, self.background)]

    def carry(self, packets: Datagrams) -> Tensor:
        inside, outside = self._parts
        roi = packets.roi
        return torch.where(roi, inside.carry(packets.only(roi)), outside.carry(packets.only(~roi)))

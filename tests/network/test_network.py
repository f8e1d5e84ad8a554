"""Arrival times, and channels that keep their own state."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode

from framemend import InputError, Link, network, open_clip
from framemend.codec import BlockCodec
from framemend.conceal import CopyConcealer
from framemend.link import CachedClip
from framemend.network import Channel, Datagrams, GilbertChannel, SeriesChannel, TraceChannel, Traffic
from framemend.network.channel import started
from framemend.protect import ReedSolomon, Retransmit
from framemend.transport import RowPacketizer

CODEC = BlockCodec(RowPacketizer(), gop=0)


class Opposite(TraceChannel):
    def forward(self, draws, traffic=None, trials=None):
        return ~super().forward(draws, traffic, trials)


CHANNELS = [
    network.BernoulliChannel(0.3),
    network.BitErrorChannel(1e-3),
    GilbertChannel(0.3, 4),
    GilbertChannel(0.4, 1),
    TraceChannel(torch.arange(23) % 5 < 2),
    Opposite(torch.arange(23) % 5 < 2),
    network.CountedErrorChannel(2),
    network.ScriptedChannel([1], [0, 2], period=3, random_phase=True),
    network.RoiChannel(GilbertChannel(0.5), TraceChannel(torch.arange(7) % 2 == 0)),
    lambda draws, traffic, trials: (traffic.bits.cumsum(0) % 3 == 0).expand_as(draws),
]


@pytest.fixture(scope="module")
def clip():
    return CachedClip(open_clip(frames=8, size="64x48", step=3, fps=90))


class Delay(Channel):
    """Holds back the packets of one frame, or only its first packet."""

    def __init__(self, frame, delay_ms, packets=99):
        super().__init__()
        self.frame, self.delay_ms, self.packets = frame, delay_ms, packets

    def carry(self, packets):
        own = packets.frame == self.frame
        return packets.time_ms + self.delay_ms * (own & (own.cumsum(1) <= self.packets)).double()


@pytest.mark.parametrize("channel", CHANNELS)
@given(seed=st.integers(0, 999))
def test_frame_by_frame_each_trial_meets_what_its_own_packets_would_meet_at_once(channel, seed):
    random, trials, shape = torch.Generator().manual_seed(seed), range(3, 6), (3, 24)
    draws, roi, sent = (torch.rand(shape, generator=random, dtype=torch.float64) for _ in range(3))
    bits = torch.randint(1, 900, shape, generator=random) * (sent < 0.7)
    frame = (torch.arange(24) // 4).expand(shape)
    columns = frame.double(), bits, frame, roi < 0.5, torch.zeros(shape, dtype=torch.bool), draws
    own = started(channel, trials)
    lost = torch.cat(
        [own.carry(Datagrams(*p)) for p in zip(*(c.split(4, 1) for c in columns), strict=True)], 1
    ).isinf()
    for row, kept in enumerate(bits > 0):
        traffic = Traffic(*(column[row, kept] for column in (frame, bits, roi < 0.5)))
        assert torch.equal(
            lost[row, kept], channel(draws[None, row, kept], traffic, trials[row : row + 1])[0]
        )


@pytest.mark.parametrize("channel", [CHANNELS[n] for n in (2, 4, 6, 7, 8)])
def test_a_packet_costs_as_much_late_in_a_call_as_early(channel):
    class Elements(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **keywords or {})
            self.count += result.numel() if isinstance(result, torch.Tensor) else 0
            return result

    scene, work = open_clip(frames=1, size="32x48"), []
    for length in 15, 120:
        still = CachedClip(list(scene) * length, scene.info)
        Link(CODEC).transmit(still)  # The clip is coded before the counting starts.
        with Elements() as elements:
            Link(CODEC, channel, fec=ReedSolomon(), retransmit=Retransmit()).transmit(still, 2)
        work.append(elements.count / length)
    assert work[1] < 1.25 * work[0]


@pytest.mark.parametrize(("playout", "wrong"), [(0, [2, 3, 4]), (40, [2]), (70, [])])
def test_a_delayed_packet_is_concealed_until_it_comes(clip, playout, wrong):
    link = Link(CODEC, Delay(2, 70), CopyConcealer(), playout_ms=playout)
    sent = link.transmit(clip)
    assert sent.received_ms[2].tolist() == [[pytest.approx(2000 / 30 + 50 + 70)] * 3]
    assert sent.loss_rate == 0
    pairs = zip(link.receive(sent), link.with_stages(channel=None)(clip), strict=True)
    assert [ours.number for ours, whole in pairs if not torch.equal(ours.frame.y, whole.frame.y)] == wrong


def test_parity_brings_a_packet_back_as_soon_as_enough_of_its_block_has_come(clip):
    def received(channel):
        return Link(CODEC, channel, fec=ReedSolomon(k=80, frames=2)).transmit(clip).received_ms[2][0, 0]

    parity_ms = 3000 / 30 + 50
    assert received(Delay(2, 500, packets=1)) == pytest.approx(parity_ms)
    assert received(Delay(2, 10, packets=1)) == pytest.approx(2000 / 30 + 50 + 10)
    # The rest of the block comes late, and the parity alone is not enough.
    assert received(SeriesChannel([network.ScriptedChannel([2], [0]), Delay(3, 25, 3)])) == pytest.approx(
        parity_ms + 25
    )


def test_channels_in_series_lose_independently_and_the_first_as_it_does_alone(clip):
    half = network.BernoulliChannel(0.5)
    alone, both = (
        torch.cat(Link(CODEC, own).transmit(clip, 200).lost[1:], 1)
        for own in (half, SeriesChannel([half, half]))
    )
    assert not (alone & ~both).any()
    assert float(both.float().mean()) == pytest.approx(0.75, abs=0.02)


@pytest.mark.parametrize(
    "answer",
    [
        lambda p: p.time_ms - 1,
        lambda p: p.time_ms * math.nan,
        lambda p: p.draws < 0.5,
        lambda p: p.time_ms[0],
    ],
)
def test_a_channel_that_gives_no_possible_times_is_refused(clip, answer):
    class Wrong(Channel):
        def carry(self, packets):
            return answer(packets)

    with pytest.raises(InputError, match=r"Wrong\.carry must return float64"):
        Link(CODEC, Wrong()).transmit(clip)

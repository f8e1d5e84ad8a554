import pytest
import torch

from framemend import InputError, network
from framemend.network import transmit
from framemend.types import Traffic


def traffic(frames=200, packets=10):
    slot = torch.arange(frames * packets) % packets
    return Traffic(torch.arange(frames).repeat_interleave(packets), 1000 + 3000 * (slot % 2), slot < 3)


def test_independent_losses_have_their_rate_and_no_memory():
    lost = transmit(network.BernoulliChannel(0.2), traffic(), 0, range(100))
    assert lost.double().mean() == pytest.approx(0.2, abs=0.004)
    assert lost[:, 1:][lost[:, :-1]].double().mean() == pytest.approx(0.2, abs=0.008)


@pytest.mark.parametrize(("rate", "burst"), [(0.1, 2), (0.3, 5), (0.4, 1.1)])
def test_the_markov_chain_equals_a_loop_and_its_closed_forms(rate, burst):
    channel = network.GilbertChannel(rate, burst)
    draws = torch.rand(200, 1000, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    q = 1 / burst
    states = [draws[:, 0] < rate]
    for column in draws.T[1:]:
        states.append(column < torch.where(states[-1], 1 - q, q * rate / (1 - rate)))
    lost = channel(draws)
    assert torch.equal(lost, torch.stack(states, 1))
    assert lost.double().mean() == pytest.approx(rate, abs=0.01)
    assert lost.sum() / (lost[:, 1:] & ~lost[:, :-1]).sum() == pytest.approx(burst, rel=0.04)
    assert torch.equal(network.GilbertChannel(rate, conditional_loss=1 - q)(draws), lost)


def test_bit_errors_kill_long_packets_more_often():
    lost = transmit(network.BitErrorChannel(1e-4), traffic(), 0, range(100)).double()
    for start, bits in enumerate((1000, 4000)):
        assert lost[:, start::2].mean() == pytest.approx(1 - (1 - 1e-4) ** bits, abs=0.005)


def test_counted_errors_hit_each_frame_in_proportion_to_size():
    lost = transmit(network.CountedErrorChannel(1), traffic(), 0, range(50))
    assert (lost.view(50, 200, 10).sum(2) == 1).all()
    assert lost[:, 1::2].sum() / lost.sum() == pytest.approx(0.8, abs=0.02)


def test_a_trace_starts_at_its_offsets_and_goes_round():
    channel = network.TraceChannel(torch.tensor([1, 0, 0, 1, 1]).bool(), offset=1, stride=2)
    lost = transmit(channel, traffic(1, 6), 0, range(1, 3))
    assert lost.int().tolist() == [[1, 1, 1, 0, 0, 1], [1, 0, 0, 1, 1, 1]]


def test_a_script_repeats_and_each_class_has_its_channel():
    script = network.ScriptedChannel([1], [0, 4], period=3)
    assert transmit(script, traffic(5), 0, range(1))[0].nonzero().flatten().tolist() == [10, 14, 40, 44]
    lost = transmit(network.RoiChannel(background=network.BernoulliChannel(1)), traffic(), 0, range(2))
    assert torch.equal(lost[1], ~traffic().roi)


def test_losses_depend_on_seed_and_trial_alone_and_pair_unlike_links():
    channel = network.BernoulliChannel(0.3)
    whole = transmit(channel, traffic(), 5, range(6))
    assert torch.equal(whole[4:], transmit(channel, traffic(), 5, range(4, 6)))
    assert not torch.equal(whole, transmit(channel, traffic(), 6, range(6)))
    assert torch.equal(
        whole.view(6, 200, 10)[..., :7], transmit(channel, traffic(packets=7), 5, range(6)).view(6, 200, 7)
    )


@pytest.mark.parametrize(
    ("settings", "mend"),
    [(dict(loss_rate=10), "write 0.1"), (dict(loss_rate=0.8, burst_length=2), "at least 4 long")],
)
def test_impossible_channels_name_the_mend(settings, mend):
    with pytest.raises(InputError, match=mend):
        network.GilbertChannel(**settings)

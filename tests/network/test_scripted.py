import torch

from framemend.network import RoiChannel, ScriptedChannel, transmit
from framemend.protect import ReedSolomon
from framemend.types import Traffic


def traffic(frames, packets):
    numbers = torch.arange(frames).repeat_interleave(packets)
    return Traffic(numbers, torch.full_like(numbers, 800), torch.zeros_like(numbers, dtype=torch.bool))


def test_each_trial_has_its_own_phase_in_every_link_and_for_any_length():
    channel = ScriptedChannel([1, 2], period=5, random_phase=True)
    lost = transmit(channel, traffic(15, 1), 0, range(500))
    assert (lost.sum(1) == 6).all()
    assert torch.equal(lost[:, 5:], lost[:, :10])
    assert ((lost & lost.roll(1, 1)).sum(1) == 3).all()
    assert (lost.float().mean(0) - 0.4).abs().max() < 0.07
    assert torch.equal(transmit(channel, traffic(7, 3), 0, range(100, 110))[:, ::3], lost[100:110, :7])


def test_parity_that_is_sent_with_a_lost_frame_can_be_spared():
    code = ReedSolomon(8, 4, frames=4)
    protected = code(traffic(4, 1))
    for spare, left in (False, 1), (True, 0):
        channel = RoiChannel(background=ScriptedChannel([3], spare_parity=spare))
        assert code.residual(protected, transmit(channel, protected.traffic, 0, range(1))).sum() == left

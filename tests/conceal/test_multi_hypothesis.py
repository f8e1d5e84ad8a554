"""Scenes whose true answer is known. What holds for every concealer is in test_contract.py."""

import pytest
import torch
from torch.nn import functional

from framemend import Frame, InputError, Motion, erase
from framemend.bench.calls import count
from framemend.conceal import BilinearConcealer, CopyConcealer, MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis import holes
from framemend.ops.blocks import enlarge

ROWS, COLUMNS = 7, 8


def view(dy, dx, seed=0, grain=4):
    """A window on a fixed texture, moved by any fraction of a pixel."""
    texture = 40 + 170 * torch.rand(1, 3, 80, 80, generator=torch.Generator().manual_seed(seed))
    y, x = torch.meshgrid(torch.arange(16.0 * ROWS) + dy, torch.arange(16.0 * COLUMNS) + dx, indexing="ij")
    grid = (torch.stack([x, y], 2)[None] - 60) / (40 * grain)
    planes = functional.grid_sample(texture, grid, "bicubic", align_corners=False)
    chroma = functional.avg_pool2d(planes[:, 1:], 2).unbind(1)
    return Frame(*(plane.round().clamp(0, 255).byte() for plane in (planes[:, 0], *chroma)))


def mask(rows, columns=slice(None)):
    lost = torch.zeros(1, ROWS, COLUMNS, dtype=torch.bool)
    lost[:, rows, columns] = True
    return lost


def uniform_motion(dy, dx):
    vectors = torch.tensor([4 * dy, 4 * dx]).short().expand(1, 2 * ROWS, 2 * COLUMNS, 2)
    return Motion(vectors, torch.ones(vectors.shape[:3], dtype=torch.bool))


def errors(frame, truth, where):
    """The mean absolute error of each plane."""
    pairs = zip(frame.to("cpu").planes, truth.planes, (16, 8, 8), strict=True)
    return [(a.float() - b).abs()[enlarge(where, size)].mean().item() for a, b, size in pairs]


@pytest.mark.parametrize(("dy", "dx", "limit"), [(0, 0, 0.1), (6, -12, 1.5), (2.5, -3.25, 3)])
@pytest.mark.parametrize("lost", [mask(3, 3), mask(3), mask(slice(1, 6))], ids=["block", "row", "five rows"])
def test_a_pan_is_found_without_vectors_in_every_plane(device, dy, dx, limit, lost):
    """Half a pixel off would give an error of 5, and copying one of 35."""
    past = [view(-n * dy, -n * dx).to(device) for n in (1, 2)]
    concealed = MultiHypothesisConcealer().to(device)(erase(view(0, 0).to(device), lost.to(device), past))
    assert max(errors(concealed, view(0, 0), lost & mask(slice(None), slice(1, -1)))) < limit


def test_received_vectors_reach_beyond_the_search():
    now, past, lost = view(0, 0), [view(0, -30)], mask(3, slice(1, 5))
    blind, guided = (
        errors(MultiHypothesisConcealer()(erase(now, lost, past, motion)), now, lost)[0]
        for motion in (None, uniform_motion(0, 30))
    )
    assert guided < 0.3 < 10 < blind


def test_a_wholly_lost_frame_goes_on_moving():
    now, past = view(0, 0), [view(-2, 5), view(-4, 10)]
    damaged = erase(now, mask(slice(None)), past, None, uniform_motion(2, -5))
    inner = mask(slice(1, -1), slice(1, -1))
    assert errors(MultiHypothesisConcealer()(damaged), now, inner)[0] < 0.3
    assert errors(CopyConcealer()(damaged), now, inner)[0] > 20


def test_two_motions_in_one_macroblock_are_both_followed():
    def layers(time):
        upper, lower = view(0, 4 * time), view(0, -6 * time, seed=1)
        pairs = zip(upper.planes, lower.planes, (56, 28, 28), strict=True)
        return Frame(*(torch.cat([a[:, :edge], b[:, edge:]], 1) for a, b, edge in pairs))

    concealed = MultiHypothesisConcealer()(erase(layers(0), mask(3), [layers(-1), layers(-2)]))
    inner = mask(3, slice(1, -1))
    one_vector = errors(view(0, 0), layers(0), inner)[0]
    assert errors(concealed, layers(0), inner)[0] < one_vector / 3


def test_after_a_cut_it_leans_on_the_spatial_fill():
    now, lost = view(0, 0, grain=40), mask(3)
    damaged = erase(now, lost, [view(0, 0, seed=5)] * 2)
    ours, spatial, copied = (
        errors(concealer(damaged), now, lost)[0]
        for concealer in (MultiHypothesisConcealer(), BilinearConcealer(), CopyConcealer())
    )
    assert ours - spatial < (copied - spatial) / 8


def test_a_frame_with_no_past_goes_to_the_spatial_concealer():
    damaged = erase(view(0, 0), mask(3))
    assert torch.equal(MultiHypothesisConcealer()(damaged).y, BilinearConcealer()(damaged).y)
    assert (MultiHypothesisConcealer(CopyConcealer())(damaged).y[:, 48:64] == 128).all()


def test_tiles_do_not_change_the_result(monkeypatch):
    damaged = erase(view(0, 0), mask(slice(2, 4)), [view(1.5, 3), view(2, 7)])
    whole = MultiHypothesisConcealer()(damaged)
    monkeypatch.setattr(holes, "_TILE", 5)
    assert all(map(torch.equal, MultiHypothesisConcealer()(damaged).planes, whole.planes))


@pytest.mark.parametrize("overlap", [0, 0.01, 4])
def test_every_overlap_keeps_a_still_picture(overlap):
    still = view(0, 0)
    assert torch.equal(MultiHypothesisConcealer(overlap=overlap)(erase(still, mask(3), [still])).y, still.y)


def test_waits_do_not_grow_with_trials_or_losses():
    concealer, cpu = MultiHypothesisConcealer(), torch.device("cpu")
    assert count(concealer, 1, 0.1, cpu) == count(concealer, 2, 0.3, cpu)


@pytest.mark.parametrize(
    ("settings", "cause"), [({"overlap": 5}, "overlap"), ({"spatial": "mdi"}, "_target_")]
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        MultiHypothesisConcealer(**settings)

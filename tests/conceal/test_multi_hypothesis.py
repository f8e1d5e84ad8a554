"""Scenes whose true answer is known. What holds for every concealer is in test_contract.py."""

import pytest
import torch
from torch.nn import functional

from framemend import Frame, InputError, Motion, erase
from framemend.bench.calls import count
from framemend.conceal import BilinearConcealer, CopyConcealer, MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis import concealer as module
from framemend.conceal.multi_hypothesis import prediction, repair, vectors
from framemend.ops import reference_path
from framemend.ops.blocks import enlarge
from framemend.ops.loop import ConcealmentLoop
from framemend.ops.motion import compensate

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


def play(speeds, lost, concealer=None, keys=()):
    """Decode a pan to the right with no residual. ``lost`` has the numbers of each trial's lost frames.

    Returns the mean luma error ``(frames, trials)`` of the middle of the picture, and the last pictures.
    """
    loop, position, scores = ConcealmentLoop(concealer or MultiHypothesisConcealer()), 0, []
    for time, speed in enumerate([0, *speeds]):
        position += speed
        truth, motion = view(0, position), uniform_motion(0, speed)
        frame = compensate(loop.past[0], motion.vectors[:, ::2, ::2].contiguous()) if time else truth
        holes = torch.tensor([time in trial for trial in lost]).view(-1, 1, 1).expand(-1, ROWS, COLUMNS)
        shown = loop.step(frame, holes, None if time in (0, *keys) else motion)
        scores.append((shown.y.float() - truth.y)[:, 32:80, 32:80].abs().mean((1, 2)))
    return torch.stack(scores), shown


@pytest.mark.parametrize(
    ("lost", "keys"), [([3], []), ([3, 4, 5], []), ([3], [3])], ids=["one", "three", "key"]
)
def test_wholly_lost_frames_go_on_moving(lost, keys):
    assert play([3] * 6, [lost], keys=keys)[0].max() < 2 * len(lost)
    assert play([3] * 6, [lost], CopyConcealer(), keys)[0].max() > 20


def test_motion_that_keeps_turning_back_is_not_carried_forward():
    speeds = [2, -2] * 4
    assert play(speeds, [[8]])[0][-1] < 1.05 * play(speeds, [[8]], CopyConcealer())[0][-1]


def test_the_next_frame_s_vectors_repair_the_reference():
    """The pan speeds up, so going on as before falls one pixel short."""
    concealer, speeds = MultiHypothesisConcealer(), [2, 2, 2, 3, 4, 4]
    repaired, plain = (play(speeds, [[4]], c)[0][:, 0] for c in (concealer, concealer.forward))
    assert repaired[4] > 6 and plain[-1] > 6 and repaired[-1] < plain[-1] / 2


def test_in_the_loop_a_trial_depends_neither_on_its_batch_nor_on_the_kernels():
    speeds, lost = [2, 1, 3, 2, 4, 3], [[2, 3], [3], [], [1, 5]]
    together = play(speeds, lost)[1]
    for index, trial in enumerate(lost):
        assert all(map(torch.equal, play(speeds, [trial])[1].planes, together.select(index).planes))
    with reference_path():
        assert all(map(torch.equal, play(speeds, lost[:1])[1].planes, together.select(0).planes))


def test_a_lost_key_frame_is_concealed_like_any_other():
    speeds = [2, 1, 3, 2, 4]
    assert torch.equal(play(speeds, [[3]], keys=[3])[1].y, play(speeds, [[3]])[1].y)


def test_a_frame_of_intra_blocks_after_a_lost_one_repairs_nothing():
    loop, intra = ConcealmentLoop(MultiHypothesisConcealer()), uniform_motion(0, 0)
    for time, rows in enumerate([[], slice(None), []]):
        shown = loop.step(view(0, time), mask(rows), Motion(intra.vectors, ~intra.inter))
    assert torch.equal(shown.y, view(0, 2).y) and not loop.amended


def test_a_subclass_may_estimate_the_windows_and_is_told_what_that_selects():
    with pytest.warns(FutureWarning, match="Zero overrides estimate.*release 0.1") as caught:

        class Zero(MultiHypothesisConcealer):
            def estimate(self, damaged, holes, hypotheses):
                return hypotheses.patches[:, -1].float(), super().estimate(damaged, holes, hypotheses)[1]

    assert caught[0].filename == __file__
    assert "used that of 0.1" in Zero().notes()[0] and not MultiHypothesisConcealer().notes()
    damaged = erase(view(0, 0), mask(3), [view(0, 4)])
    assert torch.equal(Zero()(damaged).y, CopyConcealer()(damaged).y)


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
    monkeypatch.setattr(module, "_TILE", 5)
    assert all(map(torch.equal, MultiHypothesisConcealer()(damaged).planes, whole.planes))


@pytest.mark.parametrize("overlap", [0, 0.01, 4])
def test_every_overlap_keeps_a_still_picture(overlap):
    still = view(0, 0)
    assert torch.equal(MultiHypothesisConcealer(overlap=overlap)(erase(still, mask(3), [still])).y, still.y)


def test_a_gpu_is_asked_for_little_whatever_the_trials():
    (launches, waits), more = (count(MultiHypothesisConcealer(), trials, 0) for trials in (1, 5))
    assert (launches, waits) == more
    # Here deep holes are checked for a cut, and are concealed and judged again.
    twice, waits = count(MultiHypothesisConcealer(), 16, 0.4)
    assert launches < twice <= 700 and waits <= 6


@pytest.mark.parametrize(
    ("op", "arguments"),
    [
        *((prediction._predict_slots, prediction.sample(informed, 200)) for informed in (True, False)),
        *((vectors._list_candidates, vectors.sample(informed, 200)) for informed in (True, False)),
        (repair._find_heirs, repair.heirs_sample()),
        (repair._pass_on, repair.passing_sample()),
    ],
)
def test_the_kernels_equal_plain_torch_on_random_motion(op, arguments):
    torch.testing.assert_close(op(*arguments), op.reference(*arguments), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("settings", "cause"), [({"overlap": 5}, "overlap"), ({"spatial": "mdi"}, "_target_")]
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        MultiHypothesisConcealer(**settings)

import math

import pytest
import torch

from framemend import InputError
from framemend.ops.blocks import enlarge
from framemend.shape import (
    ConcealedShape,
    CopyShapeConcealer,
    GlobalLocalShapeConcealer,
    GlobalShapeConcealer,
    HermiteShapeConcealer,
    HybridShapeConcealer,
    erase_shape,
)
from framemend.shape.motion import GlobalMotion, fit_similarity, object_lumas, trace_back
from framemend.shape.refinement import refine

LOST = torch.zeros(1, 10, 12, dtype=torch.bool)
LOST[0, 2, 2:6] = LOST[0, 6, 7:11] = True
C1, C2 = 1.04 * math.cos(0.05), 1.04 * math.sin(0.05)
SIMILARITY = torch.tensor([[C1, C2, -3, -2]], dtype=torch.float64)


def zoomed(y, x):
    """The inverse of x' = c1 x + c2 y + c3, y' = -c2 x + c1 y + c4."""
    matrix = torch.tensor([[C1, C2], [-C2, C1]]).inverse()
    before = torch.stack([x + 3, y + 2], -1) @ matrix.T
    return before[..., 1], before[..., 0]


def damaged_by(draw, warp, lost=LOST, device="cpu"):
    (alpha, texture), past = ([part.to(device) for part in draw(*w)] for w in ([warp], []))
    return erase_shape(alpha, lost.to(device), texture, ConcealedShape(*past)), alpha, texture


def wrong(concealer, damaged, alpha):
    return int((concealer.to(alpha.device)(damaged).alpha != alpha).sum())


def test_the_fit_is_least_squares():
    before, after = torch.rand(2, 30, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    after = 100 * before + 5 * after
    (y, x), one = (100 * before).T, torch.ones(30, dtype=torch.float64)
    design = torch.cat([torch.stack([x, y, one, 0 * one], 1), torch.stack([y, -x, 0 * one, one], 1)])
    expected = torch.linalg.lstsq(design, after.flip(1).T.reshape(-1, 1)).solution[:, 0]
    fitted = fit_similarity(100 * before, after, one.long(), one, 2)
    torch.testing.assert_close(fitted[1], expected)
    assert fitted[0].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("robust", [False, True])
def test_a_known_similarity_is_recovered(draw, robust, device):
    damaged, *_ = damaged_by(draw, zoomed, device=device)
    found = GlobalMotion(step=1, robust=robust)(
        damaged.alpha, damaged.lost, *object_lumas(damaged, damaged.past)
    )
    corners = torch.tensor([[30.0, 40], [130, 40], [30, 150], [130, 150]])
    assert (found.cpu() - SIMILARITY)[0, :2].abs().max() < 0.005
    assert (trace_back(found.cpu(), corners) - torch.stack(zoomed(*corners.T), 1)).abs().max() < 0.3


def test_a_limb_sways_the_plain_fit_only(draw):
    damaged, *_ = damaged_by(draw, lambda y, x: (y - 2 + 14 * (x > 125), x - 3))
    inputs = damaged.alpha, damaged.lost, *object_lumas(damaged, damaged.past)
    centre = torch.tensor([[80.0, 96]])
    plain, robust = (trace_back(GlobalMotion(robust=r)(*inputs), centre) - centre for r in (False, True))
    assert (
        (robust - torch.tensor([-2, -3])).abs().max() < 0.3 < 2 < (plain - torch.tensor([-2, -3])).abs().max()
    )


@pytest.mark.parametrize("kind", [GlobalShapeConcealer, GlobalLocalShapeConcealer, HybridShapeConcealer])
def test_moved_shape_and_texture_come_back(draw, kind, device):
    damaged, alpha, texture = damaged_by(draw, lambda y, x: (y - 5, x + 7), device=device)
    concealed = kind().to(device)(damaged)
    assert (concealed.alpha != alpha).sum() <= (12 if kind is HybridShapeConcealer else 0)
    assert ((concealed.texture.y.int() - texture.y) * alpha).abs().max() <= 1
    damaged, alpha, _ = damaged_by(draw, zoomed, device=device)
    assert wrong(kind(), damaged, alpha) < wrong(CopyShapeConcealer(), damaged, alpha) / 5


def test_copy_takes_the_same_place(draw):
    damaged, alpha, _ = damaged_by(draw, zoomed)
    assert CopyShapeConcealer()(damaged).alpha.equal(
        torch.where(enlarge(LOST, 16), damaged.past.alpha, alpha)
    )


def test_local_motion_mends_what_global_motion_cannot(draw):
    damaged, alpha, _ = damaged_by(draw, lambda y, x: (y, x + 9 * (y > 72) - 4))
    assert (
        wrong(GlobalLocalShapeConcealer(), damaged, alpha) < wrong(GlobalShapeConcealer(), damaged, alpha) / 4
    )


def refined(lost, matched, mismatch):
    """Refine a plane whose edge lies 4 pixels left of the past's. Only the first vector is right."""
    x = torch.arange(96).expand(1, 96, 96)
    alpha = torch.where(enlarge(lost, 16), x < 44, x < 40)
    vectors, marks = torch.zeros(1, 6, 6, 2, dtype=torch.int64), torch.zeros_like(lost)
    for place, vector in zip(matched, ([0, 4], [0, -6]), strict=False):
        marks[0][place], vectors[0][place] = True, torch.tensor(vector)
    alpha, done, _ = refine(alpha, x < 44, lost, marks, mismatch * ~lost, vectors, (90, 30))
    return alpha.equal(x < 40), done


@pytest.mark.parametrize(
    ("errors", "inadequate"), [([30, 30, 30], False), ([31, 0, 0], True), ([30, 30, 30, 1], True)]
)
def test_the_thresholds_of_90_and_30_and_the_border_metric(errors, inadequate):
    lost, mismatch = torch.arange(36).view(1, 6, 6) == 14, torch.zeros(1, 6, 6, dtype=torch.int64)
    mismatch.view(-1)[[7, 8, 9, 13][: len(errors)]] = torch.tensor(errors)
    exact, done = refined(lost, [(3, 2), (1, 2)], mismatch)
    assert exact == inadequate and done.equal(lost & inadequate)


@pytest.mark.parametrize("row", [0, 5])
def test_vectors_spread_through_a_wide_hole_in_both_scan_directions(row):
    lost = (torch.arange(6) != row).view(1, 6, 1).repeat(1, 1, 6)
    exact, done = refined(lost, [(row, 2)], torch.full((1, 6, 6), 31))
    assert exact and done[0, :, 2].equal(lost[0, :, 2])


def test_the_hybrid_beats_both_parents_on_a_bending_object(draw):
    lost = torch.rand(8, 10, 12, generator=torch.Generator().manual_seed(0)) < 0.25
    damaged, alpha, _ = damaged_by(
        draw, lambda y, x: (y + 5 * torch.sin(x / 22), x - 6 * torch.cos(y / 19)), lost
    )
    parents = (wrong(kind(), damaged, alpha) for kind in (HermiteShapeConcealer, GlobalLocalShapeConcealer))
    assert wrong(HybridShapeConcealer(), damaged, alpha) < 0.8 * min(parents)


def test_the_hybrid_follows_motion_beyond_16_pixels(draw):
    damaged, alpha, _ = damaged_by(draw, lambda y, x: (y + 4, x - 29))
    assert wrong(HybridShapeConcealer(), damaged, alpha) < wrong(HermiteShapeConcealer(), damaged, alpha) / 4


@pytest.mark.parametrize("opaque", [False, True])
def test_the_hybrid_keeps_to_the_splines_where_the_past_is_of_no_use(draw, opaque):
    (alpha, texture), lost = draw(), torch.rand(8, 10, 12, generator=torch.Generator().manual_seed(0)) < 0.2
    damaged = erase_shape(alpha, lost, texture, ConcealedShape(torch.full_like(alpha, opaque), texture))
    assert wrong(HybridShapeConcealer(), damaged, alpha) < 1.15 * wrong(
        HermiteShapeConcealer(), damaged, alpha
    )


def test_motion_needs_texture(draw):
    with pytest.raises(InputError, match="experiment=shape_temporal"):
        GlobalShapeConcealer()(erase_shape(draw()[0], LOST, past=ConcealedShape(draw()[0])))

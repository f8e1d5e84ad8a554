import itertools
import math

import numpy as np
import pytest
import torch
from scipy import ndimage
from scipy.interpolate import CubicHermiteSpline

from framemend.ops import reference_path
from framemend.ops.blocks import enlarge
from framemend.shape import (
    BezierShapeConcealer,
    HermiteShapeConcealer,
    MapShapeConcealer,
    MedianShapeConcealer,
    NearestShapeConcealer,
    erase_shape,
)
from framemend.shape.distance import signed_distance
from framemend.shape.filters import prefill
from framemend.shape.pairing import Candidates, noncrossing_pairings
from framemend.shape.splines import arc_length, bezier_curves, fit_velocity, hermite_curves
from framemend.shape.tracing import find_connections

Y, X = torch.meshgrid(torch.arange(160) + 0.5, torch.arange(160) + 0.5, indexing="ij")


def disc(y, x, radius):
    return torch.hypot(Y - y, X - x) < radius


def losing(*places):
    lost = torch.zeros(1, 10, 10, dtype=torch.bool)
    for place in places:
        lost[0][place] = True
    return lost


def mend(alpha, lost, concealer=None):
    return (concealer or HermiteShapeConcealer())(erase_shape(alpha[None], lost))


def deepest_error(concealed, alpha):
    """How far from the true contour any wrong pixel lies, by SciPy."""
    depth = ndimage.distance_transform_edt(alpha) + ndimage.distance_transform_edt(~alpha) - 0.5
    return (depth * (concealed.alpha.cpu() != alpha).numpy()).max()


def crosses(pairs):
    return any(a < c < b < d for (a, b), (c, d) in itertools.permutations(pairs, 2))


def test_the_pairings_are_counted_by_catalan_numbers():
    found = [noncrossing_pairings(points) for points in (2, 4, 6, 8, 10)]
    assert [len({tuple(pairs) for pairs in pairings}) for pairings in found] == [1, 2, 5, 14, 42]
    assert not any(crosses(pairs) or sorted(sum(pairs, ())) != list(range(10)) for pairs in found[-1])


@pytest.mark.parametrize("seed", range(4))
def test_the_pairing_of_a_large_group_is_the_cheapest_of_all(seed):
    candidates = Candidates(torch.zeros(14, dtype=torch.int64))
    cost = torch.rand(49, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    plane, dots = torch.zeros(14, dtype=torch.int64), torch.zeros(49, 17, 2, dtype=torch.float64)
    chosen = candidates.choose(plane, plane - 1, dots, cost, 0, 1)
    ends = zip(candidates.start.tolist(), candidates.stop.tolist(), strict=True)
    price = {tuple(sorted(pair)): float(value) for pair, value in zip(ends, cost, strict=True)}
    best = min(sum(map(price.get, pairs)) for pairs in noncrossing_pairings(14))
    assert float(cost[chosen].sum()) == pytest.approx(best)


def test_the_velocity_is_that_of_the_constrained_least_squares_fit():
    steps = np.random.default_rng(0).integers(0, 2, (20, 2)) | [0, 1]
    offsets, s = steps.cumsum(0).astype(float), np.hypot(*steps.T).cumsum()
    for count in 3, 12, 20:
        (_, f), *_ = np.linalg.lstsq(np.stack([s * s, s], 1)[:count], offsets[:count])
        np.testing.assert_allclose(
            fit_velocity(torch.tensor(offsets)[None], torch.tensor([count]))[0], f, 1e-4, 1e-4
        )


def test_the_cubic_spans_its_own_length_and_the_bezier_meets_the_tangents():
    ends = torch.tensor([[0, 0], [0, 30], [0.8, 0.6], [-0.6, 0.8]], dtype=torch.float64)
    curve = hermite_curves(*ends[:, None])
    length = float(arc_length(curve))
    expected = CubicHermiteSpline([0, length], ends[:2], ends[2:])(np.linspace(0, length, 17))
    assert length > 33
    np.testing.assert_allclose(curve[0], expected, atol=0.01 * length / 4)
    # The tangents meet at (14.4, 10.8), and the middle of the curve lies halfway there from the chord's.
    np.testing.assert_allclose(bezier_curves(*ends[:, None])[0, 8], [7.2, 12.9])


def test_connecting_points_come_clockwise_with_their_contours():
    lost = losing((4, slice(2, 8)))
    found = find_connections(
        erase_shape(((X - 80).abs() < 20)[None] & ((Y - 72).abs() < 40), lost).alpha, lost, 20, 8
    )
    assert found.position.tolist() == [[64, 100], [80, 100], [80, 60], [64, 60]]
    assert found.link.tolist() == [3, 2, 1, 0]
    assert found.count.tolist() == [20] * 4
    assert found.associated[1, :3].tolist() == [[1, 0], [3, 0], [5, 0]]


def test_associated_points_keep_to_the_object_round_a_sharp_turn():
    alpha, lost = torch.zeros(1, 160, 160, dtype=torch.bool), losing((4, 4))
    alpha[0, 70, 80:83] = True
    found = find_connections(alpha, lost, 20, 8)
    out_and_back = [[0, 1], [0, 3], [0, 5], [-1, 6], [-2, 5], [-2, 3], [-2, 1]]
    assert found.position[0].tolist() == [71, 80]
    assert found.associated[0, : found.count[0]].tolist() == out_and_back


@pytest.mark.parametrize("degrees", range(5, 360, 25))
def test_straight_edges_come_back_within_a_pixel(degrees, device):
    angle = math.radians(degrees)
    alpha = (Y - 73) * math.cos(angle) + (X - 70) * math.sin(angle) > 0
    lost = torch.cat([losing((4, 4)), losing((4, slice(3, 6))), losing((slice(3, 5), 4))])
    assert deepest_error(mend(alpha.to(device), lost.to(device)), alpha) <= 1.5


@pytest.mark.parametrize("radius", [30, 45, 60])
def test_discs_come_back_within_about_a_pixel(radius):
    alpha, single = disc(79, 83, radius), torch.eye(100, dtype=torch.bool).view(100, 10, 10)
    lost = torch.cat([single, losing(4), losing(5)])
    assert deepest_error(mend(alpha, lost), alpha) <= 1.5
    assert deepest_error(mend(alpha, lost, NearestShapeConcealer()), alpha) > 2


def test_one_closed_contour_beats_two_shorter_ones():
    alpha, lost = ((X - 80).abs() < 50) & ((Y - 80).abs() < 70), losing((slice(3, 7), slice(1, 9)))
    thin = alpha & ((X - 80).abs() < 4)
    assert mend(thin, lost).alpha[0].equal(thin)
    assert not mend(thin, lost, HermiteShapeConcealer(contour_cost=0, turn_cost=0)).alpha[0, 80].any()


@pytest.mark.parametrize(
    "alpha",
    [
        disc(80, 80, 66) & ~disc(80, 80, 36),
        disc(72, 30, 26) | disc(72, 130, 26),
        ((X - 0.4 * Y - 40).abs() < 0.8) | disc(20, 48, 15),
        disc(72, -10, 70),
        ((X // 3) % 2 == 0) & ((X - 80).abs() < 66) & ((Y - 80).abs() < 60),
        X < 0,
        X > 0,
    ],
    ids=["hole", "parts", "limb", "edge", "88 points", "empty", "full"],
)
def test_awkward_masks_come_back_across_a_lost_row(alpha):
    concealed = mend(alpha, losing(4))
    assert deepest_error(concealed, alpha) <= 1.5
    assert concealed.shares["fallback_rate"][0].item() == (0 if alpha.any() else 10)


def test_a_curve_stays_in_its_group():
    alpha = ((X - 80).abs() < 60) & (Y > 40) & (Y < 140)
    lost = losing((2, slice(1, 9)))
    assert 32 < mend(alpha, lost).curves[1][..., 0].min() < 40
    assert mend(alpha, lost, HermiteShapeConcealer(confined=False)).curves[1][..., 0].min() < 24


def test_fallbacks_are_counted():
    def fallen(alpha, lost, **settings):
        concealed = mend(alpha, lost, HermiteShapeConcealer(**settings))
        assert concealed.alpha[:, :96].equal(mend(alpha, lost, NearestShapeConcealer()).alpha[:, :96])
        return [int(count) for count in concealed.shares["fallback_rate"]]

    assert fallen(disc(72, 72, 6), losing((4, 4))) == [1, 1]
    assert fallen((X // 3) % 2 == 0, losing(4, (8, 8)), limit=20) == [10, 11]
    assert fallen(X < 72, losing((slice(3, 6), slice(3, 6))) & ~losing((4, 4))) == [8, 8]


def test_a_quadratic_cannot_follow_an_inflection():
    alpha, lost = 72 + 10 * torch.sin((X - 80) / 14) < Y, losing((slice(3, 6), slice(4, 6)))
    cubic, quadratic = (mend(alpha, lost, c()).alpha for c in (HermiteShapeConcealer, BezierShapeConcealer))
    assert (cubic != alpha).sum() < 0.7 * (quadratic != alpha).sum()


def test_distances_are_scipys(device):
    generator = torch.Generator().manual_seed(0)
    alpha, lost = disc(70, 90, 44) ^ disc(90, 50, 30), torch.rand(1, 10, 10, generator=generator) < 0.5
    holes = enlarge(lost, 16)[0]
    to_opaque, to_clear = (ndimage.distance_transform_edt(holes | other) for other in (~alpha, alpha))
    damaged = erase_shape(alpha[None].to(device), lost.to(device))
    fast = NearestShapeConcealer()(damaged).alpha
    assert np.array_equal(fast[0].cpu(), to_opaque < to_clear)
    with reference_path():
        assert fast.equal(NearestShapeConcealer()(damaged).alpha)
    exact = ndimage.distance_transform_edt(alpha) - ndimage.distance_transform_edt(~alpha)
    field = signed_distance(alpha[None], torch.ones_like(lost))[0]
    np.testing.assert_allclose(field, (exact - np.sign(exact) / 2).clip(-16.5, 16.5), atol=0.6)


def test_prefilling_spreads_from_blocks_with_three_solid_sides():
    damaged = erase_shape((X < 120)[None], losing((2, slice(2, 5)), (6, 7), (6, 9)))
    alpha, remaining = prefill(damaged.alpha, damaged.lost)
    assert remaining.equal(losing((6, 7)))
    assert alpha[0, 32:48, 32:80].all() and not alpha[0, 96:112, 112:].any()


@pytest.mark.parametrize("start", ["nearest", "transparent"])
def test_the_median_is_a_plain_iteration(start):
    damaged = erase_shape(disc(80, 80, 50)[None], losing((2, 3), (4, 1), (4, 2), (7, 6)))
    plane = (NearestShapeConcealer()(damaged) if start == "nearest" else damaged).alpha[0].numpy()
    kernel = np.array([[0, 1, 0, 1, 0], [1, 1, 1, 1, 1], [0, 1, 0, 1, 0], [1, 1, 1, 1, 1], [0, 1, 0, 1, 0]])
    for _ in range(200):
        plane = np.where(
            enlarge(damaged.lost, 16)[0], ndimage.convolve(plane.astype(int), kernel) >= 8, plane
        )
    assert np.array_equal(MedianShapeConcealer(start)(damaged).alpha[0], plane)


@pytest.mark.parametrize(("alpha", "direction"), [(Y > 72, 0), (Y > X + 8, 2), (X > 72, 4), (Y + X > 152, 6)])
def test_the_map_weights_follow_the_edge_that_enters(alpha, direction):
    damaged = erase_shape(alpha[None], losing((4, 4)))
    weights = MapShapeConcealer().weights(damaged, losing((4, 4)).nonzero())[0]
    assert weights.argmax() == direction and weights.max() > weights.sum() / 2

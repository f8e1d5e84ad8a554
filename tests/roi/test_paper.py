import itertools

import numpy as np
import pytest
import torch
from scipy import fft, ndimage

from framemend.errors import InputError
from framemend.hw_model import ArrayMatcher
from framemend.io import open_clip
from framemend.roi import DctDownsampler, EllipseTracker, SobelEdges
from framemend.roi.paper import ellipse_templates


def noise(*shape, seed=0):
    return torch.randint(256, shape, dtype=torch.uint8, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize(("factor", "keep"), [(10, 4), (5, 4), (8, 1)])
def test_downsampling_equals_a_cut_dct(device, factor, keep):
    block = factor * keep
    picture = noise(1, block, block)
    spectrum = fft.dctn(picture[0].double().numpy(), norm="ortho")[:keep, :keep]
    got = DctDownsampler(factor, keep).to(device)(picture.to(device))[0].cpu().numpy()
    assert np.abs(got - fft.idctn(spectrum, norm="ortho") / factor).max() <= 1


@pytest.mark.parametrize(("size", "small"), [((288, 352), (28, 35)), ((33, 17), (3, 1)), ((4, 4), (1, 1))])
def test_any_size_shrinks_and_stays_flat(size, small):
    flat = torch.full((2, *size), 77, dtype=torch.uint8)
    assert torch.equal(DctDownsampler(10)(flat), flat.new_full((2, *small), 77))


def test_edges_are_the_strongest_of_scipys_sobel(device):
    pictures = noise(2, 28, 35)
    for picture, edges in zip(
        pictures.numpy(), SobelEdges().to(device)(pictures.to(device)).cpu(), strict=True
    ):
        energy = sum(ndimage.sobel(picture.astype(int), axis, mode="nearest") ** 2 for axis in (0, 1))
        np.testing.assert_equal(edges.numpy(), 255 * (energy > np.sort(energy, None)[-589]))


def test_templates_have_the_papers_axes():
    inside = ellipse_templates() > 0
    assert (inside.any(2).sum(1) / 2).tolist() == [5, 6, 7, 8]
    assert (inside.any(1).sum(1) / 2).tolist() == [3, 4, 5, 6]
    assert ellipse_templates()[0, 8, 4:12].tolist() == [0, 255, 200, 200, 200, 200, 255, 0]


def test_the_direct_search_equals_a_loop():
    tracker, luma = EllipseTracker("direct"), next(iter(open_clip())).frame.y
    window = np.pad(tracker.edges(luma)[0].numpy().astype(int), ((1, 2), (0, 0)))[:, 2:33]
    _, kind, top, left = min(
        (np.abs(window[top : top + 16, left : left + 16] - template).sum(), kind, top, left)
        for kind, template in enumerate(ellipse_templates().numpy())
        for top, left in itertools.product(range(1, 14), range(16))
    )
    across, down = 3 + kind, 5 + kind
    box = [left + 2 + 8 - across, top - 1 + 8 - down, 2 * across, 2 * down]
    assert tracker.locate(luma)[0].tolist() == [10 * value for value in box]


@pytest.mark.parametrize("mapping", ["direct", "naive", "four_pass"])
@pytest.mark.parametrize("template", [8, 16, 40])
def test_every_mapping_and_size_finds_an_ellipse_of_edges(device, monkeypatch, mapping, template):
    tracker = EllipseTracker(mapping, template).to(device)
    factor = tracker.factor(352, 288)
    rows, columns = (torch.arange(side // factor, device=device) + 0.5 for side in (288, 352))
    x, y, across, down = 192 // factor, 128 // factor, 5 * template / 16, 7 * template / 16
    ellipse = ((columns - x) / across) ** 2 + ((rows[:, None] - y) / down) ** 2 <= 1
    monkeypatch.setattr(tracker, "edges", lambda luma: 255 * ellipse[None].byte())
    box = tracker.locate(noise(1, 288, 352).to(device))[0].cpu() / factor
    miss = box - torch.tensor([x - across, y - down, 2 * across, 2 * down])
    assert miss.abs().max() <= (2 if mapping == "naive" else 0)


@pytest.mark.parametrize("mapping", ["naive", "four_pass"])
def test_the_simulated_array_gives_the_same_boxes(mapping):
    luma = torch.cat([item.frame.y for item in open_clip(frames=3, step=10)])
    assert torch.equal(
        EllipseTracker(mapping, engine=ArrayMatcher()).locate(luma), EllipseTracker(mapping).locate(luma)
    )


def test_an_odd_template_is_refused():
    with pytest.raises(InputError, match="even number"):
        EllipseTracker(template=15)

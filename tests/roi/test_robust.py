import pytest
import torch
from torch.nn import functional

from framemend.hw_model import ArrayMatcher
from framemend.io import open_clip
from framemend.ops import SadMatcher
from framemend.roi import RobustTracker
from framemend.roi.detector import Face, FaceDetector, SadFilters
from framemend.roi.features import MIRRORED, cut, shading, skin
from framemend.roi.fit import Example, fit_templates
from framemend.types import Frame, SourceFrame, VideoInfo


@pytest.fixture(scope="module")
def portrait():
    return list(open_clip(frames=30, size="qcif"))


def middles(frames, device="cpu", **options):
    """The middle of each box of each frame."""
    _, height, width = frames[0].y.shape
    boxes = (
        RobustTracker(**options).to(device).track(map(SourceFrame, frames), VideoInfo("", width, height, 30))
    )
    return [box[:, :2] + box[:, 2:] / 2 for box in boxes]


def largest_miss(found, items, shift=(0, 0)):
    """In widths of the face, of the surest box."""
    truth = torch.cat([item.faces for item in items])
    misses = (
        torch.stack([middle[0] for middle in found]) - truth[:, :2] - truth[:, 2:] / 2 - torch.tensor(shift)
    )
    return (misses.abs() / truth[:, 2:3]).max()


@pytest.mark.parametrize("engine", [SadMatcher(), ArrayMatcher()], ids=["matcher", "array"])
def test_sad_filters_equal_a_convolution(engine):
    generator = torch.Generator().manual_seed(0)
    weight, bias = torch.randn(3, 2, 4, 4, generator=generator), torch.randn(3, generator=generator)
    features = torch.rand(2, 2, 7, 9, generator=generator) > 0.5
    expected = functional.conv2d(features.float(), weight, bias)
    torch.testing.assert_close(SadFilters(weight, bias)(features, engine), expected, atol=0.1, rtol=0)


def test_the_short_cuts_give_the_same_bits_as_the_sads_and_the_reference(portrait):
    generator = torch.Generator().manual_seed(0)
    filters = SadFilters(torch.randn(3, 2, 4, 4, generator=generator), torch.randn(3, generator=generator))
    features = torch.rand(5, 2, 4, 4, generator=generator) > 0.5
    assert torch.equal(filters(features, SadMatcher()), filters(features, ArrayMatcher()))
    for luma in portrait[0].frame.y, torch.randint(256, (3, 9, 23), dtype=torch.uint8, generator=generator):
        assert torch.equal(shading(luma), shading.reference(luma))


def test_shading_ignores_an_offset_and_mirrors_as_stated(portrait):
    luma = portrait[0].frame.y // 2
    assert torch.equal(shading(luma + 100), shading(luma))
    assert torch.equal(shading(luma.flip(2)), shading(luma)[:, MIRRORED].flip(3))


def test_a_patch_of_half_the_size_holds_means_of_four_pixels(portrait):
    luma = portrait[0].frame.y
    expected = functional.avg_pool2d(luma[:, 40:60, 70:90].float(), 2)
    assert (cut(luma, [(80, 50, 20)], 1, 10) - expected).abs().max() < 0.51


@pytest.mark.parametrize("size", ["96x80", "cif", "1280x720"])
def test_the_face_is_followed_at_any_size(device, size):
    items = list(open_clip(frames=7, step=2, size=size))
    found = middles([item.frame for item in items], device)
    assert largest_miss(found, items) < 0.25
    assert {len(middle) for middle in found} == {1}


def test_the_face_is_followed_between_detections(portrait):
    moved = [
        item.frame.map(lambda p, n=n: p.roll(n * p.shape[2] // 88, 2)) for n, item in enumerate(portrait)
    ]
    found = [middle - torch.tensor([2 * n, 0]) for n, middle in enumerate(middles(moved, interval=100))]
    assert largest_miss(found, portrait) < 0.25


def test_changing_light_and_lack_of_colour_do_not_lose_the_face(portrait):
    grey = Frame.grey(1, 144, 176)
    gains = 0.6 + 0.35 * torch.arange(30).div(2).sin()
    frames = [
        Frame((item.frame.y * gain).byte(), grey.u, grey.v)
        for item, gain in zip(portrait, gains, strict=True)
    ]
    assert largest_miss(middles(frames), portrait) < 0.25


def beside(left, right):
    return Frame(*(torch.cat(planes, 2) for planes in zip(left.planes, right.planes, strict=True)))


def test_two_faces_are_both_found(portrait):
    items = portrait[:4]
    found = [m[m[:, 0].argsort()] for m in middles([beside(item.frame, item.frame) for item in items])]
    assert {len(middle) for middle in found} == {2}
    assert largest_miss(found, items) < 0.25
    assert largest_miss([middle[1:] for middle in found], items, (176, 0)) < 0.25


def test_of_two_faces_the_one_with_skin_colour_is_surer(portrait):
    items = portrait[:4]
    pairs = [beside(Frame(f.y, f.v, f.u), f) for f in (item.frame for item in items)]
    assert largest_miss(middles(pairs), items, (176, 0)) < 0.25


def test_a_face_goes_and_comes_with_its_scene(portrait):
    backdrop = portrait[0].frame.map(
        lambda p: p[:, :, : p.shape[2] * 2 // 11].repeat(1, 1, 6)[:, :, : p.shape[2]]
    )
    frames = [portrait[0].frame] * 2 + [backdrop] * 3 + [portrait[1].frame] * 2 + [Frame.grey(1, 144, 176)]
    assert [len(middle) for middle in middles(frames)] == [1, 1, 0, 0, 0, 1, 1, 0]


@pytest.mark.parametrize("size", ["1x1", "9x300", "33x17"])
def test_tiny_pictures_give_a_map_each(size):
    clip = open_clip(frames=2, size=size)
    assert [regions.shape for regions in RobustTracker()(clip, clip.info)] == [clip.info.grid] * 2


def test_a_real_face_is_found_throughout(carphone):
    found = torch.stack(
        [middle[0] for middle in middles([item.frame for item in open_clip(carphone, frames=40)])]
    )
    assert (found - torch.tensor([85, 63])).abs().max() < 20


def test_fitted_templates_find_the_face_that_they_were_shown():
    items = list(open_clip(frames=13, step=5))
    faces = [Face(x + w / 2, y + h / 2, h, 0) for item in items for x, y, w, h in item.faces.tolist()]
    examples = [Example(item.frame.y[0], [face], [face]) for item, face in zip(items, faces, strict=True)]
    weights = fit_templates([examples[:-1]], faces=500, rounds=4, epochs=12)
    detector, frame = FaceDetector(SadMatcher(), weights), items[-1].frame
    found = detector(frame.y[0], skin(frame.u, frame.v)[0], detector.propose(frame.y, 60)[0])
    assert found[0].overlaps(faces[-1])

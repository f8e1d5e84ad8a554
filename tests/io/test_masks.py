import re

import numpy as np
import pytest
from PIL import Image, ImageFilter

from framemend.errors import InputError
from framemend.io import open_clip

LABELS = np.zeros((32, 48), np.uint8)
LABELS[8:24, 8:24], LABELS[8:24, 24:40] = 1, 2
OBJECTS = LABELS > 0
WITH_VOID = np.where(np.arange(32)[:, None] < 2, 255, LABELS).astype(np.uint8)
WHITE = Image.fromarray(OBJECTS).convert("L")


def with_palette(indices, colours):
    image = Image.fromarray(indices)
    image.putpalette(colours + [224] * (768 - len(colours)))
    return image


@pytest.fixture
def masked(tmp_path):
    def open_with(image, suffix="png", masks=1, frames=1, wanted=None, **options):
        (tmp_path / "masks").mkdir(exist_ok=True)
        for number in range(masks):
            image.save(tmp_path / "masks" / f"{number}.{suffix}")
        (tmp_path / "a_48x32.yuv").write_bytes(bytes(frames * 48 * 32 * 3 // 2))
        clip = open_clip(tmp_path / "a_48x32.yuv", wanted, masks=tmp_path / "masks", **options)
        return np.array([item.mask.numpy() for item in clip])

    return open_with


FORMS = {
    "palette with void": (with_palette(WITH_VOID, [0, 0, 0, 128, 0, 0, 0, 128, 0]), "png"),
    "grey indices with void": (Image.fromarray(WITH_VOID), "png"),
    "0 and 1": (Image.fromarray(OBJECTS.astype(np.uint8)), "png"),
    "0 and 255": (WHITE, "png"),
    "one bit": (Image.fromarray(OBJECTS), "png"),
    "white first in the palette": (
        with_palette((~OBJECTS).astype(np.uint8), [255, 255, 255, 0, 0, 0]),
        "png",
    ),
    "colours": (with_palette(LABELS, [0, 0, 0, 128, 0, 0, 0, 128, 0]).convert("RGB"), "png"),
    "jpeg": (WHITE, "jpg"),
    "twice the size": (WHITE.resize((96, 64), Image.Resampling.NEAREST), "png"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_mask(masked, form):
    np.testing.assert_equal(masked(*FORMS[form])[0], OBJECTS)


def test_soft_edges_are_cut_at_half(masked):
    soft = WHITE.filter(ImageFilter.GaussianBlur(2))
    np.testing.assert_equal(masked(soft)[0], np.asarray(soft) > 127)


def test_one_object_can_be_chosen(masked):
    np.testing.assert_equal(masked(*FORMS["palette with void"], mask_object=2)[0], LABELS == 2)
    with pytest.raises(InputError, match="has the value 3"):
        masked(*FORMS["palette with void"], mask_object=3)


def test_one_mask_too_many_names_both_counts(masked):
    with pytest.raises(InputError, match="201 masks, but the source has 200 frames"):
        masked(WHITE, masks=201, frames=200, wanted=10)


def test_too_few_masks_serve_the_first_frames_only_when_asked(masked):
    with pytest.raises(InputError, match=r"source\.frames=2"):
        masked(WHITE, masks=2, frames=3)
    assert len(masked(WHITE, masks=2, frames=3, wanted=2)) == 2


def test_masks_of_another_shape_are_refused(masked):
    with pytest.raises(InputError, match="48x48, another shape than the 48x32"):
        masked(WHITE.resize((48, 48)))


def test_masks_in_the_davis_layout_are_found(tmp_path):
    for part, suffix in (("JPEGImages", "jpg"), ("Annotations", "png")):
        (tmp_path / part / "480p" / "dog").mkdir(parents=True)
        WHITE.save(tmp_path / part / "480p" / "dog" / f"00000.{suffix}")
    (item,) = open_clip(tmp_path / "JPEGImages" / "480p" / "dog")
    np.testing.assert_equal(item.mask.numpy(), OBJECTS)


def test_real_palette_masks_give_every_object(data):
    for path in (data / "formats").glob("palette_mask_*.png"):
        with Image.open(path) as image:
            indices = np.asarray(image)
        (item,) = open_clip(path, masks=path)
        assert len(np.unique(indices)) > 1
        np.testing.assert_equal(item.mask[:, : indices.shape[1]].numpy(), (indices > 0) & (indices < 255))


@pytest.mark.parametrize(
    ("frame", "mask", "masked"),
    [
        ("{:05}.jpg", "{:05}.png", [0, 5, 10]),
        ("{:05}.jpg", "{:05}.png", [3, 4, 5]),
        ("cam1_{}.jpg", "mask_{:03}_v2.png", [2, 6]),
        ("frame_{:04}.jpg", "mask_{:04}.png", [5, 6, 7]),
        (None, "{:05}.png", [0, 5, 10]),
        (None, "{:05}.png", [5, 6, 7]),
    ],
)
def test_sparse_masks_get_advice_that_pairs_them_rightly(tmp_path, frame, mask, masked):
    source = tmp_path / ("frames" if frame else "a_48x32.yuv")
    (tmp_path / "masks").mkdir()
    source.mkdir() if frame else source.write_bytes(bytes(11 * 48 * 48))
    for number in range(11) if frame else ():
        WHITE.save(source / frame.format(number))
    for number in masked:
        Image.fromarray(np.arange(48) <= np.full((32, 1), number)).save(
            tmp_path / "masks" / mask.format(number)
        )
    with pytest.raises(InputError) as refusal:
        open_clip(source, masks=tmp_path / "masks")
    advice = {key: int(value) for key, value in re.findall(r"source\.(\w+)=(\d+)", str(refusal.value))}
    clip = open_clip(source, masks=tmp_path / "masks", **advice)
    assert [int(item.mask[0].sum()) - 1 for item in clip] == masked
    assert list(range(clip.info.origin.start, 11, clip.info.origin.step))[: clip.length] == masked

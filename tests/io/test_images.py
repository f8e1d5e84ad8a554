import struct
import zlib

import numpy as np
import pytest
from PIL import ExifTags, Image

from framemend.errors import InputError
from framemend.io import open_clip

RAMP = np.add.outer(4 * np.arange(20), 5 * np.arange(30)).astype(np.uint8)


def test_frames_come_in_natural_order_and_stray_files_are_passed_over(tmp_path, planes):
    for number in (10, 2, 1):
        Image.new("L", (16, 16), 20 * number).save(tmp_path / f"frame{number}.JPG")
    for name in (".DS_Store", "Thumbs.db", "._frame1.JPG", "notes.txt"):
        (tmp_path / name).write_bytes(b"\0\1")
    assert [frame[0][0, 0] for frame in planes(open_clip(tmp_path))] == [20, 40, 200]


@pytest.mark.parametrize("pixels", [RAMP, RAMP.astype(np.uint16) * 257], ids=["8 bits", "16 bits"])
def test_grey_keeps_its_values(tmp_path, planes, pixels):
    Image.fromarray(pixels).save(tmp_path / "a.png")
    clip = open_clip(tmp_path / "a.png")
    assert np.abs(planes(clip)[0][0].astype(int) - RAMP).max() <= pixels.itemsize - 1
    assert clip.info.full_range


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P", "CMYK"])
def test_colour_becomes_bt601(tmp_path, planes, mode):
    Image.new("RGB", (18, 18), (255, 0, 0)).convert(mode).save(tmp_path / "a.tif")
    assert [set(plane.flat) for plane in planes(open_clip(tmp_path))[0]] == [{81}, {90}, {240}]


def test_alpha_can_be_the_mask(tmp_path):
    Image.fromarray(np.dstack([RAMP] * 4)).save(tmp_path / "a.png")
    (item,) = open_clip(tmp_path, masks="alpha")
    np.testing.assert_equal(item.mask[:20, :30].numpy(), RAMP > 127)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_exif_rotation_is_applied(tmp_path, planes, suffix):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(RAMP).save(
        tmp_path / f"0.{suffix}", exif=exif, **({"quality": 100} if suffix == "jpg" else {})
    )
    Image.fromarray(np.rot90(RAMP, -1)).save(tmp_path / "1.png")
    turned, upright = planes(open_clip(tmp_path))
    assert np.abs(turned[0].astype(int) - upright[0]).max() <= 1


def test_a_picture_of_another_size_is_named_and_the_mend_works(tmp_path):
    for number, width in enumerate((40, 32, 32)):
        Image.new("L", (width, 16)).save(tmp_path / f"{number}.png")
    with pytest.raises(InputError, match=r"0\.png is 40x16.*source\.size=32x16"):
        open_clip(tmp_path)
    assert [item.frame.y.shape[2] for item in open_clip(tmp_path, size="32x16")] == [32] * 3


def test_unusable_images_are_refused(tmp_path):
    with pytest.raises(InputError, match="no images"):
        open_clip(tmp_path)
    path = tmp_path / "a.png"
    Image.fromarray(RAMP).save(path)
    content = path.read_bytes()
    path.write_bytes(content[:50])
    with pytest.raises(InputError, match="Cannot read the image"):
        open_clip(tmp_path)
    header = b"IHDR" + struct.pack(">II", 100_000, 100_000) + content[24:29]
    path.write_bytes(content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:])
    with pytest.raises(InputError, match="more than 67,108,864 pixels"):
        open_clip(tmp_path)

import numpy as np
import torch

from framemend import Motion
from framemend.report.pictures import RED, boxed, motion_map, painted, round_the_blocks
from framemend.types import VideoInfo

PLAIN = np.full((30, 40, 3), 77, np.uint8)


def test_only_the_marked_macroblock_is_painted():
    image = painted(PLAIN, torch.tensor([[False, False, False], [False, False, True]]))
    assert (image[16:, 32:] == RED).all() and (image[:16] == 77).all() and (image[:, :32] == 77).all()


def test_a_box_is_drawn_from_its_corner_and_size():
    rows, columns = (boxed(PLAIN, torch.tensor([[5.0, 2, 20, 10]]), RED) != 77).any(2).nonzero()
    assert (rows.min(), rows.max(), columns.min(), columns.max(), len(rows)) == (2, 12, 5, 25, 60)
    assert boxed(PLAIN, torch.zeros(0, 4), RED) is PLAIN


def test_the_rectangle_round_macroblocks():
    blocks = torch.zeros(4, 5, dtype=torch.bool)
    blocks[1, 2] = blocks[2, 4] = True
    assert round_the_blocks(blocks) == (slice(16, 48), slice(32, 80))


def test_motion_has_the_usual_colours_and_is_grey_where_it_is_unknown():
    vectors = torch.tensor([[[0, 8], [0, 0]], [[8, 0], [0, 0]]], dtype=torch.int16)[None]
    image = motion_map(
        Motion(vectors, torch.tensor([[[True, True], [True, False]]])), VideoInfo("", 15, 14, 30)
    )
    right, still, down, unknown = image[::8, ::8].reshape(4, 3).tolist()
    assert image.shape == (14, 15, 3) and still == [255] * 3 and unknown == [128] * 3
    assert (
        right[0] == 255 > 20 > right[1] and down[1] > 200 > 20 > down[2]
    )  # Red and yellow on Middlebury's wheel.

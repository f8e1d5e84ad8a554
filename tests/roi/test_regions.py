import pytest
import torch

from framemend.errors import InputError
from framemend.roi import FixedBox, LabelledRoi
from framemend.roi.regions import regions_of_boxes
from framemend.types import Frame, Region, SourceFrame, VideoInfo

INFO = VideoInfo("strip", 64, 16, 30)
GREY = Frame.grey(1, 16, 64)


def boxed(column):
    return SourceFrame(GREY, faces=None if column is None else torch.tensor([[16.0 * column, 0, 16, 16]]))


def face_columns(roi, frames):
    return [(regions[0] == Region.FACE).nonzero().flatten().tolist() for regions in roi(frames, INFO)]


def test_a_box_marks_what_it_reaches_well_into_and_shoulders_below():
    regions = regions_of_boxes(torch.tensor([[30.0, 2, 23, 16]]), (4, 6))
    assert regions.tolist() == [[0, 0, 2, 2, 0, 0], [1, 1, 1, 1, 1, 0], [1, 1, 1, 1, 1, 0], [0] * 6]
    assert not regions_of_boxes(torch.empty(0, 4), (4, 6)).any()


def test_the_default_box_marks_36_percent_of_cif():
    (regions,) = FixedBox()([boxed(None)], VideoInfo("cif", 352, 288, 30))
    assert (regions == Region.FACE).sum() == 144


def test_unlabelled_frames_keep_the_label_before_or_take_the_first():
    frames = map(boxed, [None, 1, None, 3, None])
    assert face_columns(LabelledRoi(), frames) == [[1], [1], [1], [3], [3]]


def test_faces_go_before_masks_unless_masks_are_asked_for():
    mask = torch.zeros(16, 64, dtype=torch.bool)
    mask[3, 40] = True
    both, alone = SourceFrame(GREY, mask, boxed(0).faces), SourceFrame(GREY, mask)
    assert face_columns(LabelledRoi(), [both]) == [[0]]
    assert face_columns(LabelledRoi("masks"), [both]) == face_columns(LabelledRoi(), [alone]) == [[2]]


def test_the_fallback_serves_until_a_late_label():
    roi = LabelledRoi(fallback=FixedBox(centre_x=0.125, width=0.25))
    assert face_columns(roi, map(boxed, [None] * 40 + [2, None])) == [[0]] * 40 + [[2]] * 2
    assert face_columns(roi, map(boxed, [None] * 3)) == [[0]] * 3


def test_no_label_and_no_fallback_is_refused():
    with pytest.raises(InputError, match=r"source\.faces or source\.masks"):
        face_columns(LabelledRoi(), [boxed(None)])

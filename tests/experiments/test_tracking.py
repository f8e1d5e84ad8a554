import pytest
import torch

import framemend
from framemend.errors import InputError
from framemend.experiments.studies.tracking import Crop
from framemend.io import open_clip

SMALL = ["source.size=qcif", "source.frames=6", "trials=2"]


def figures(out, *overrides):
    results = framemend.run([*overrides, f"out={out}"])
    return results, {(r["variant"], r["condition"], r["metric"]): r["value"] for r in results.rows()}


def test_a_crop_moves_pixels_and_boxes_together():
    item = next(iter(open_clip(size="qcif")))
    cropped = Crop(-6, 10, 100, 70)(item)
    assert torch.equal(cropped.frame.y[0, :70, 6:100], item.frame.y[0, 10:80, :94])
    assert torch.equal(cropped.frame.u[0, :35, 0], item.frame.u[0, 5:40, 0])
    assert torch.equal(cropped.faces, item.faces + torch.tensor([6, -10, 0, 0]))
    assert not len(Crop(120, 0, 40, 40)(item).faces)


@pytest.mark.parametrize("face", [(150, 100, 40, 40), (112, 83, 159, 159), (0, 200, 80, 80)])
def test_crops_keep_the_face_and_put_it_beside_their_middle(face):
    crops = [Crop.off_centre(face, open_clip().info, 0, trial) for trial in range(20)]
    assert len(set(crops)) > 1
    for crop in crops:
        aside = abs(face[0] + face[2] / 2 - crop.left - crop.width / 2)
        assert face[2] / 2 < aside < 0.31 * crop.width
        assert crop.top - 1 <= face[1] <= crop.top + crop.height - face[3] + 2


def test_only_a_tracker_finds_the_face_off_centre(tmp_path):
    results, got = figures(tmp_path, "experiment=face_tracking", *SMALL, "study.vcd=true")
    hits = {key[:2]: value for key, value in got.items() if key[2] == "face_hit_rate"}
    assert hits["robust", "full"] == hits["robust", "off_centre"] == hits["centre", "full"] == 1
    assert hits["centre", "off_centre"] == 0
    assert any("281 sums" in note for note in results.notes)
    assert (tmp_path / "array.vcd").read_text().startswith("$timescale")


def test_a_clip_without_labels_is_tracked_but_not_scored(tmp_path, carphone):
    source = f"source.path={carphone}", "source.frames=4", "only=[robust]", "study.array=null"
    results, got = figures(tmp_path, "experiment=face_tracking", *source)
    assert got == {("robust", "full", "faces_found"): 1}
    assert any("source.faces" in note for note in results.notes)


def test_a_fifo_that_is_too_short_is_one_message(tmp_path):
    with pytest.raises(InputError, match="280 entries overflows"):
        figures(tmp_path, "experiment=face_tracking", *SMALL, "study.array.fifo_depth=280")

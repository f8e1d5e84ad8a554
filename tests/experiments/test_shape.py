import re

import numpy as np
import pytest
from PIL import Image

import framemend
from framemend import InputError

SMALL = "source.frames=5 source.size=176x144 trials=3"


def test_the_spatial_experiment_ranks_hermite_above_the_filters(tmp_path):
    results = framemend.run(f"experiment=shape_spatial {SMALL} out={tmp_path}/run")
    assert [o.variant for o in results.outcomes] == ["nearest", "median", "map", "bezier", "hermite"] * 4
    conditions = [f"{kind} loss_rate={rate}" for kind in ("macroblock", "slice") for rate in (0.04, 0.12)]
    assert [o.condition for o in results.outcomes[::5]] == conditions
    errors = {
        name: results.value("shape_error", name, conditions[1]) for name in ("nearest", "median", "hermite")
    }
    assert 0 < errors["hermite"] < 0.8 * min(errors["median"], errors["nearest"])
    assert results.value("fallback_rate", "hermite") == 0
    assert "Contours and wrong pixels: slice" in (tmp_path / "run" / "report.html").read_text()


def test_the_temporal_experiment_does_not_depend_on_chunks(tmp_path):
    whole, parts = (
        framemend.run(
            f"experiment=shape_temporal {SMALL} loss_rate=0.3 chunk={n} videos=true out={tmp_path}/{n}"
        )
        for n in (3, 2)
    )
    assert whole.outcomes == parts.outcomes
    assert whole.value("dn", "hybrid") < min(whole.value("dn", "global_local"), whole.value("dn", "copy"))
    assert whole.value("psnr_y_roi", "hybrid") > whole.value("psnr_y_roi", "copy")
    copy = whole.outcomes[0].values
    assert (copy["dn_low"][0], copy["dn_high"][0]) == (min(copy["dn"]), max(copy["dn"]))
    assert len(list((tmp_path / "3" / "videos").iterdir())) == 5


def write_clip(folder, masks):
    folder.mkdir()
    for number, mask in enumerate(masks):
        Image.fromarray(np.dstack([np.full((*mask.shape, 3), 90), 255 * mask]).astype(np.uint8)).save(
            folder / f"{number}.png"
        )
    return f"source.path={folder} source.masks=alpha out={folder}-run"


def test_the_figures_of_an_object_that_is_wholly_lost_and_then_gone(tmp_path):
    masks = np.zeros((2, 40, 50), bool)
    masks[0, 20:38, 4:14] = True
    results = framemend.run(
        f"experiment=shape_spatial only=[hermite] loss_rate=1 trials=1 {write_clip(tmp_path / 'clip', masks)}"
    )
    figures = {
        metric: results.value(metric) for metric in ("shape_error", "wrong_pixels", "dn", "fallback_rate")
    }
    assert figures == {"shape_error": 180 / (16 * 24), "wrong_pixels": 90, "dn": 1, "fallback_rate": 1}
    assert "hermite could draw no spline in 100.00%" in results.notes[-1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("experiment=shape_temporal codec=h264", "needs the block codec"),
        ("experiment=shape_temporal scan=ess", "takes no scan"),
        ("experiment=shape_spatial concealer=copy", "takes no concealer"),
        ("experiment=shape_spatial shape_concealer=global only=[]", "experiment=shape_temporal"),
        ("experiment=shape_spatial variants.hermite.shape_concealer.points=1", "points is 1"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        framemend.run(f"{settings} {SMALL} out={tmp_path}/run")


def test_a_clip_with_no_object_is_refused(tmp_path):
    source = write_clip(tmp_path / "clip", np.zeros((2, 32, 32), bool))
    with pytest.raises(InputError, match="Every mask is empty"):
        framemend.run(f"experiment=shape_spatial {source}")
    with pytest.raises(InputError, match=re.escape("Give source.masks")):
        framemend.run(f"experiment=shape_spatial {source.replace('source.masks=alpha', '')}")


def test_the_hybrid_beats_both_parents_on_a_real_object(data, tmp_path):
    results = framemend.run(
        f"experiment=shape_temporal source.path={data}/davis/JPEGImages/480p/camel source.frames=5 trials=2 "
        f"loss_rate=0.2 out={tmp_path}/run"
    )
    dn = {o.variant: results.value("dn", o.variant) for o in results.outcomes}
    assert dn["global_local"] < 0.5 * dn["copy"]
    assert dn["hybrid"] < 0.8 * min(dn["hermite"], dn["global_local"])

import pytest

import framemend
from framemend import InputError


def test_koloda_s_picture_gives_the_published_figure_and_ours_beats_fsr_best(data, tmp_path):
    results = framemend.run(f"experiment=stills source.path={data}/stills/foreman.png out={tmp_path}/run")
    assert results.value("psnr_y", "bilinear", "koloda") == pytest.approx(29.11, abs=0.005)
    assert results.value("psnr_y", "extrapolation", "koloda") > 36.1


def test_each_mask_is_a_condition_and_frames_are_averaged(tmp_path):
    def run(settings):
        return framemend.run(
            f"experiment=stills source.size=96x80 {settings} out={tmp_path}/run overwrite=true"
        )

    results = run("mask=[slices,isolated] source.frames=2 source.step=9")
    rows = [(outcome.condition, outcome.variant) for outcome in results.outcomes]
    assert rows == [(mask, name) for mask in ("slices", "isolated") for name in ("bilinear", "extrapolation")]
    singles = [run(f"mask=slices only=[bilinear] source.start={start}").value("psnr_y") for start in (0, 9)]
    assert results.value("psnr_y", "bilinear", "slices") == pytest.approx(sum(singles) / 2)
    # Four of the thirty macroblocks hold all of the error.
    gap = results.value("psnr_y", condition="slices") - results.value("psnr_y_lost", condition="slices")
    assert 10 ** (gap / 10) == pytest.approx(30 / 4)


def test_the_chosen_metrics_are_measured(tmp_path):
    results = framemend.run(
        f"experiment=stills source.size=96x80 metrics=[psnr_u,conceal_ms] out={tmp_path}/run"
    )
    assert results.metrics == ["psnr_u", "conceal_ms"]
    assert results.value("psnr_u", "extrapolation") > 30


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("mask=dots", "Choose one of: koloda"),
        ("source.size=32x32", "loses nothing of 32x32"),
        ("concealer=ffmpeg", "stills have no codec"),
        ("roi=box", "takes no roi"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        framemend.run(f"experiment=stills {settings} out={tmp_path}/run")

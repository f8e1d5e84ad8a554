"""The choice of metrics, and exported pictures that give the same figures elsewhere."""

from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from framemend import InputError, Results

SETTINGS = "source.size=90x58", "loss_rate=0.3", "only=[lossless,copy]", "chunk=2"


def images(folder):
    return np.array([np.asarray(Image.open(file)) for file in sorted(folder.iterdir())])


def planes(path, index):
    with av.open(str(path)) as container:
        own = [frame.planes[index] for frame in container.decode(video=0)]
    return np.array([np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in own])


def mean_psnr(videos, source):
    return np.mean(
        [peak_signal_noise_ratio(a, b) for video in videos for a, b in zip(source, video, strict=True)]
    )


def test_exported_y4m_gives_the_tables_figures_and_the_masks_cover_the_damage(run):
    results = run(*SETTINGS, "export=y4m", "metrics=[psnr_v,psnr_y]")
    export = Path(results.config["out"]) / "export"
    videos = sorted((export / "copy" / "frames").iterdir())
    assert [video.name for video in videos] == [f"builtin_loss_rate=0.3_trial00{n}.y4m" for n in range(3)]
    assert results.metrics == ["psnr_v", "psnr_y", "kbps", "loss_rate"]
    for metric, index in ("psnr_y", 0), ("psnr_v", 2):
        source = planes(export / "source" / "frames" / "builtin.y4m", index)
        assert mean_psnr([planes(v, index) for v in videos], source) == pytest.approx(
            results.value(metric, "copy")
        )
    (clean,) = (planes(video, 0) for video in (export / "lossless" / "frames").iterdir())
    for video in videos:
        lost, tainted = (images(export / "copy" / kind / video.stem) == 255 for kind in ("lost", "tainted"))
        assert 0 < lost.sum() < tainted.sum()
        assert not ((lost | (planes(video, 0) != clean)) & ~tainted).any()


def test_exported_png_gives_the_figures_of_luma_and_of_an_outside_metric(run):
    pytest.importorskip("torchmetrics")
    outside = "+metrics.rgb={_target_:torchmetrics.image.PeakSignalNoiseRatio,data_range:1.0,unit:dB}"
    results = run(*SETTINGS, "export=png", outside, "objective.metric=rgb")
    out = Path(results.config["out"])
    for metric, kind in ("psnr_y", "luma"), ("rgb", "frames"):
        videos = map(images, (out / "export" / "copy" / kind).iterdir())
        found = mean_psnr(videos, images(out / "export" / "source" / kind / "builtin"))
        assert found == pytest.approx(results.value(metric, "copy"), abs=1e-4)
    assert Results.load(out).config["metrics"]["rgb"]["higher_is_better"]
    assert "rgb (dB)" in (out / "report.html").read_text()

    run(*SETTINGS, "export=png", "source.frames=2", "overwrite=true", f"out={out}")
    assert len(images(out / "export" / "source" / "frames" / "builtin")) == 2


def test_timing_a_concealer_changes_no_picture(run):
    settings = *SETTINGS, "concealer=multi_hypothesis", "only=[lossless]"
    results = run(*settings, "metrics=[psnr_y,conceal_ms,psnr_y_p5]")
    assert results.value("psnr_y") == run(*settings).value("psnr_y") > results.value("psnr_y_p5")
    assert results.value("conceal_ms") > 0
    assert "conceal_ms" not in results.outcomes[0].values


@pytest.mark.parametrize(
    ("setting", "message"),
    [("metrics=[vmf]", "Did you mean vmaf"), ("metrics=[ms_ssim_y]", "176x176"), ("export=mp4", "y4m, png")],
)
def test_what_cannot_be_measured_or_written_is_refused(run, setting, message):
    with pytest.raises(InputError, match=message):
        run(*SETTINGS, setting)

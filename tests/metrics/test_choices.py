"""Each metric that a run can choose, beside an outside implementation."""

import dataclasses
import gc
import re
import time
from fractions import Fraction

import av
import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio

from framemend import Frame, InputError, open_clip
from framemend.metrics import Comparison, ConcealerTime, ImageMetric, MultiScaleSsim, Psnr, Ssim, Vmaf
from framemend.metrics.timing import TimedConcealer


def comparisons(size):
    """Three frames of two trials, of which the second is the noisier."""
    clip, generator = open_clip(frames=3, step=3, size=size), torch.Generator().manual_seed(0)

    def noisy(plane):
        noise = torch.randn(2, *plane.shape[1:], generator=generator) * torch.tensor([4, 15]).view(2, 1, 1)
        return (plane + noise).clamp(0, 255).byte()

    lost = torch.zeros(2, *clip.info.grid, dtype=torch.bool)
    lost[1, -1] = True
    return [Comparison(item.frame.map(noisy), item.frame, clip.info, lost) for item in clip]


@pytest.fixture(scope="module")
def frames():
    return comparisons("104x72")


def scored(metric, frames):
    series = metric.series()
    for frame in frames:
        series.add(frame)
    curves = series.curves()
    return metric.summarise(curves), curves


def ffmpeg_log(name, frames, trial):
    """What one of FFmpeg's filters of two inputs prints as it ends."""

    def run():
        graph, info = av.filter.Graph(), frames[0].info
        compare = graph.add(name)
        size = {"width": info.width, "height": info.height, "format": "yuv420p", "time_base": Fraction(1)}
        inputs = [graph.add_buffer(**size) for _ in range(2)]
        for pad, source in enumerate(inputs):
            source.link_to(compare, 0, pad)
        compare.link_to(graph.add("buffersink"))
        graph.configure()
        for number, frame in enumerate(frames):
            for pad, source in enumerate(inputs):
                planes = [frame.planes(index)[pad][0 if pad else trial].flatten() for index in range(3)]
                picture = av.VideoFrame.from_ndarray(
                    torch.cat(planes).view(-1, info.width).numpy(), "yuv420p"
                )
                picture.pts = number
                source.push(picture)
        for source in inputs:
            source.push(None)
        for _ in frames:
            graph.pull()

    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as log:
            run()
            gc.collect()
    finally:
        av.logging.set_level(level)
    return " ".join(text for _, _, text in log)


def test_the_psnr_of_each_plane_equals_scikit_images(frames):
    def theirs(index):
        pairs = [frame.planes(index) for frame in frames]
        return np.array(
            [[peak_signal_noise_ratio(b[0].numpy(), a[n].numpy()) for a, b in pairs] for n in (0, 1)]
        )

    y, u, v = map(theirs, range(3))
    for plane, expected in {"y": y, "u": u, "v": v, "yuv": (6 * y + u + v) / 8}.items():
        means, curves = scored(Psnr(plane), frames)
        np.testing.assert_allclose(curves, expected)
        np.testing.assert_allclose(means, expected.mean(1))


def test_a_region_counts_only_its_true_pixels(frames):
    planes, source = frames[0].planes(0)
    expected = peak_signal_noise_ratio(source[0, 64:].numpy(), planes[1, 64:].numpy())
    np.testing.assert_allclose(scored(Psnr(region="lost"), frames[:1])[0], [np.nan, expected])


def test_ssim_and_its_decibels_equal_ffmpegs(frames):
    plain, decibels = map(
        float, re.search(r"Y:([\d.]+) \(([\d.]+)\)", ffmpeg_log("ssim", frames, 1)).groups()
    )
    assert scored(Ssim(), frames)[0][1] == pytest.approx(plain, abs=1e-5)
    assert scored(Ssim(in_decibels=True), frames)[0][1] == pytest.approx(decibels, abs=1e-3)


def test_vmaf_equals_ffmpegs_on_whole_pictures(frames):
    expected = [
        float(re.search(r"VMAF score: ([\d.]+)", ffmpeg_log("libvmaf", frames, n))[1]) for n in (0, 1)
    ]
    np.testing.assert_allclose(scored(Vmaf(), frames)[0], expected, atol=1e-4)
    assert expected[0] > expected[1]


def test_ms_ssim_equals_torchmetrics(frames):
    image = pytest.importorskip("torchmetrics.functional.image")
    large = comparisons("208x180")[:1]
    planes, source = (plane.unsqueeze(1).double() for plane in large[0].planes(0))
    expected = image.multiscale_structural_similarity_index_measure(
        planes, source.expand_as(planes), data_range=255.0, reduction="none"
    )
    np.testing.assert_allclose(scored(MultiScaleSsim(), large)[0], expected, atol=1e-4)
    with pytest.raises(InputError, match="176x176"):
        scored(MultiScaleSsim(), frames)


@pytest.mark.skipif(torch.__version__ < "2.9", reason="this torch has no fp32_precision")
def test_ms_ssim_works_beside_a_users_own_precision_for_cudnn():
    large, cudnn = comparisons("208x180")[:1], torch.backends.cudnn
    expected = scored(MultiScaleSsim(), large)[0]
    before, cudnn.conv.fp32_precision = cudnn.conv.fp32_precision, "ieee"
    try:
        np.testing.assert_array_equal(scored(MultiScaleSsim(), large)[0], expected)
        assert cudnn.enabled and cudnn.conv.fp32_precision == "ieee"
    finally:
        cudnn.conv.fp32_precision = before


def test_a_metric_that_pools_its_batch_is_called_for_each_picture(frames):
    image = pytest.importorskip("torchmetrics.image")
    metric = ImageMetric(image.PeakSignalNoiseRatio(data_range=1.0), colour="luma")
    np.testing.assert_allclose(scored(metric, frames)[1], scored(Psnr(), frames)[1], rtol=1e-5)
    assert metric.higher_is_better


def test_a_metric_in_the_manner_of_pyiqa_needs_no_reference(frames):
    class Brightness(torch.nn.Module):
        metric_mode, lower_better = "NR", True

        def forward(self, images):
            assert images.shape == (2, 3, 72, 104)
            return images.mean((1, 2, 3)).unsqueeze(1)

    grey = Comparison(Frame.grey(2, 80, 112), frames[0].source, frames[0].info, frames[0].lost)
    metric = ImageMetric(Brightness())
    np.testing.assert_allclose(scored(metric, [grey])[0], round((128 - 16) / 219 * 255) / 255, rtol=1e-5)
    assert metric.higher_is_better is False


def test_the_concealers_time_is_that_of_the_damaged_frames(frames, monkeypatch):
    clock = iter([0, 5, 5, 5.002, 6, 6.004])  # The first call loads its kernels.
    monkeypatch.setattr(time, "perf_counter", clock.__next__)
    concealer, timed = TimedConcealer(lambda damaged: damaged, torch.device("cpu")), []
    for frame in frames:
        concealer(frame)
        timed.append(dataclasses.replace(frame, concealer_seconds=concealer.take_seconds()))
    monkeypatch.undo()
    np.testing.assert_allclose(scored(ConcealerTime(), timed)[0], [np.nan, 4], rtol=1e-5)

import av
import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio

from framemend import open_clip
from framemend.bench import ffmpeg
from framemend.metrics import MAX_PSNR, bd_rate, psnr, ssim
from framemend.metrics.picture import LumaScores
from framemend.ops import reference_path


@pytest.fixture(scope="module")
def pair(carphone):
    return [item.frame for item in open_clip(carphone, 2, step=3)]


def test_psnr_agrees_with_scikit_image_on_the_true_area(pair, device):
    a, b = (frame.y.to(device) for frame in pair)
    lost = torch.zeros(1, 9, 11, dtype=torch.bool, device=device)
    lost[0, 8, 10] = True
    scores = LumaScores(135, 170).to(device)(a, b, lost=lost, none=lost & False)
    for name, area in (("psnr_y", np.s_[0, :135, :170]), ("psnr_y_lost", np.s_[0, 128:135, 160:170])):
        assert scores[name].item() == pytest.approx(
            peak_signal_noise_ratio(*(p[area].cpu().numpy() for p in (a, b)))
        )
    assert scores["psnr_y_none"].isnan()
    assert scores["psnr_y"] == psnr(a[:, :135, :170], b[:, :135, :170])
    assert scores["ssim_y"] == ssim(a[:, :135, :170], b[:, :135, :170]).cpu()


def test_ssim_agrees_with_ffmpeg(pair, tmp_path):
    graph, pictures = av.filter.Graph(), [ffmpeg.pictures([frame])[0] for frame in pair]
    sources = [
        graph.add_buffer(width=176, height=144, format="yuv420p", time_base=p.time_base) for p in pictures
    ]
    compare = graph.add("ssim", stats_file=str(tmp_path / "ssim.txt"))
    for index, source in enumerate(sources):
        source.link_to(compare, 0, index)
    compare.link_to(graph.add("buffersink"))
    graph.configure()
    for source, picture in zip(sources, pictures, strict=True):
        source.push(picture)
        source.push(None)
    theirs = float(graph.pull().metadata["lavfi.ssim.Y"])
    assert ssim(pair[0].y, pair[1].y).item() == pytest.approx(theirs, abs=1e-4)


def test_the_kernels_equal_plain_torch_on_extreme_pictures():
    planes = torch.randint(2, (3, 37, 83), generator=torch.Generator().manual_seed(0)).mul(255).byte()
    planes[1], planes[2] = 255, 0
    fast = psnr(planes, planes[1:2]), ssim(planes, planes[1:2])
    with reference_path():
        assert torch.equal(fast[0], psnr(planes, planes[1:2]))
        assert torch.equal(fast[1], ssim(planes, planes[1:2]))
    assert fast[0][1:].tolist() == [MAX_PSNR, 0]
    assert fast[1][1] == 1


def test_bd_rate_of_a_curve_shifted_by_a_known_gain():
    anchor = [(100 * 2**i, 30 + 3 * i) for i in range(4)]
    assert bd_rate(anchor, [(rate, quality + 1) for rate, quality in anchor]) == pytest.approx(
        2 ** (-1 / 3) - 1
    )
    assert np.isnan(bd_rate(anchor, [(rate, quality + 20) for rate, quality in anchor]))

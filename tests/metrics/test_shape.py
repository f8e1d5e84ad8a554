import numpy as np
import pytest
import torch

from framemend.metrics import ShapeScores


def test_the_scores_count_the_true_area_only(device):
    random = np.random.default_rng(0)
    alpha, original, lost = (random.random(shape) < 0.6 for shape in ((3, 32, 48), (1, 32, 48), (3, 2, 3)))
    luma, source = (random.integers(0, 256, (n, 32, 48), dtype=np.uint8) for n in (3, 1))
    a, o, gone, y, s = (torch.from_numpy(x).to(device) for x in (alpha, original, lost, luma, source))
    scorer, true = ShapeScores(27, 41), np.s_[:, :27, :41]
    scores, wrong = scorer(a, o, gone), (alpha != original)[true].sum((1, 2))
    assert scores["wrong_pixels"].tolist() == wrong.tolist()
    assert scores["lost_pixels"].tolist() == lost.repeat(16, 1).repeat(16, 2)[true].sum((1, 2)).tolist()
    assert scores["dn"].tolist() == pytest.approx(wrong / original[true].sum())
    errors = ((luma.astype(float) - source) ** 2)[true].mean((1, 2), where=(alpha & original)[true])
    assert scorer.psnr(y, s, a, o).tolist() == pytest.approx(10 * np.log10(255**2 / errors))


def test_an_absent_object_has_no_dn_and_no_psnr():
    full, luma = torch.ones(1, 16, 16, dtype=torch.bool), torch.zeros(1, 16, 16, dtype=torch.uint8)
    assert ShapeScores(16, 16)(full, ~full, full[:, :1, :1])["dn"].isnan()
    assert ShapeScores(16, 16).psnr(luma, luma, full, ~full).isnan()

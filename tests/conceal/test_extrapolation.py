import math
import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from framemend import Frame, erase
from framemend.conceal import BilinearConcealer, ExtrapolationConcealer
from framemend.conceal.extrapolation_spectrum import pursue
from framemend.conceal.extrapolation_templates import template_errors
from framemend.metrics import psnr

Y, X = torch.meshgrid(torch.arange(80.0), torch.arange(80.0), indexing="ij")
MIDDLE = torch.arange(25).view(1, 5, 5) == 12


def picture(luma):
    luma = luma.round().byte()[None]
    return Frame(luma, luma[:, ::2, ::2], 255 - luma[:, ::2, ::2])


def test_the_pursuit_is_matching_pursuit_on_pixels():
    random = np.random.default_rng(0)
    pixels, weights, prior = (
        random.normal(size=(32, 32)),
        random.random((32, 32)) ** 4,
        random.random((17, 32)),
    )
    prior[[0, 16], 17:] = 0  # These bins repeat others.
    weights /= weights.sum()
    spectra = np.fft.fft2(pixels * weights)[:17], np.fft.fft2(weights)
    inputs = [torch.tensor(np.stack([s.real, s.imag])[None]).float() for s in spectra]
    expected = np.zeros((32, 32), complex)
    for _ in range(12):
        projection = np.fft.fft2((pixels - 2 * 1024 * np.fft.ifft2(expected).real) * weights)[:17]
        u, v = np.unravel_index((abs(projection) ** 2 * prior).argmax(), (17, 32))
        expected[u, v] += 0.3 * projection[u, v] / (2 if u % 16 == v % 16 == 0 else 1)
    fast, plain = (op(*inputs, torch.tensor(prior[None]).float(), 12) for op in (pursue, pursue.reference))
    assert fast.equal(plain)
    np.testing.assert_allclose(fast[0, 0] + 1j * fast[0, 1], expected[:17], atol=1e-6)


def test_template_errors_are_weighted_squared_differences():
    random = np.random.default_rng(0)
    window, weights = random.integers(0, 256, (56, 56)), random.integers(0, 257, (8, 8))
    known = random.random((56, 56)) > 0.01
    expected = [
        [
            (weights * (window[y : y + 8, x : x + 8] - window[24:32, 24:32]) ** 2).sum()
            if known[y : y + 8, x : x + 8].all()
            else 2**31 - 1
            for x in range(48)
        ]
        for y in range(48)
    ]
    inputs = torch.tensor(window[None]).byte(), torch.tensor(known[None]), torch.tensor(weights[None]).int()
    assert template_errors(*inputs)[0].tolist() == template_errors.reference(*inputs)[0].tolist() == expected


@pytest.mark.parametrize(
    "luma",
    [
        128 + 60 * torch.sin(0.5 * Y + 0.3 * X) + 30 * torch.sin(0.2 * Y - 0.7 * X),
        40 + 170 * torch.sigmoid((Y - 40) * math.cos(0.5) + (X - 41) * math.sin(0.5)),
        40 + 170 * torch.sigmoid(torch.hypot(Y - 75, X - 70) - 46),
    ],
    ids=["waves", "edge", "arc"],
)
@pytest.mark.parametrize("share", [0, 0.35, 1])
def test_structure_runs_on_through_the_hole_in_every_plane(luma, share, device):
    frame = picture(luma).to(device)
    damaged = erase(frame, MIDDLE.to(device))
    ours, plain = (
        ExtrapolationConcealer(template_share=share).to(device)(damaged),
        BilinearConcealer()(damaged),
    )
    for true, mended, blurred in zip(frame.planes, ours.planes, plain.planes, strict=True):
        assert psnr(mended, true) > psnr(blurred, true) + 6


def test_a_flat_picture_stays_flat_through_holes_of_any_width():
    lost = torch.ones(2, 5, 5, dtype=torch.bool)
    lost[0, 0, 0] = lost[1, 2, 1] = False
    frame = picture(0 * Y + 77)
    concealed = ExtrapolationConcealer()(erase(frame, lost))
    assert all(map(torch.equal, concealed.planes, frame.expand(2).planes))


def test_float32_loses_no_quality():
    frame = picture(40 + 170 * torch.sigmoid(torch.hypot(Y - 75, X - 70) - 46))
    wide, narrow = (
        ExtrapolationConcealer(precision=p)(erase(frame, MIDDLE)).y for p in ("float64", "float32")
    )
    assert (wide.int() - narrow).abs().max() <= 2


def test_the_triton_kernels_are_exact_in_the_interpreter():
    pytest.importorskip("triton")
    code = """
from framemend.conceal import extrapolation_spectrum as s, extrapolation_templates as t, extrapolation_triton as k
assert k.pursue(*s._sample(), s._GAIN).equal(s.pursue.reference(*s._sample()))
assert k.template_errors(*t._sample()).equal(t.template_errors.reference(*t._sample()))
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"TRITON_INTERPRET": "1"}, check=True)

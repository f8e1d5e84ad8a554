"""Triton kernels of the extrapolation concealer. Each equals the reference of the same name."""

import torch
import triton
import triton.language as tl
from torch import Tensor

_PLACES_AT_ONCE = 256


@triton.jit(do_not_specialize=["iterations"])
def pursue_kernel(residual, window, prior, out, iterations, gain, SIDE: tl.constexpr):
    """One program for each cell, with one bin of its spectrum in each lane through all iterations."""
    BINS: tl.constexpr = (SIDE // 2 + 1) * SIDE
    AREA: tl.constexpr = SIDE * SIDE
    n, lane = tl.program_id(0).to(tl.int64), tl.arange(0, AREA)
    live, y, x = lane < BINS, lane // SIDE, lane % SIDE
    real = tl.load(residual + 2 * n * BINS + lane, mask=live, other=0.0)
    imaginary = tl.load(residual + (2 * n + 1) * BINS + lane, mask=live, other=0.0)
    liking, spectrum = tl.load(prior + n * BINS + lane, mask=live, other=0.0), window + 2 * n * AREA
    found_real, found_imaginary = tl.zeros([AREA], tl.float32), tl.zeros([AREA], tl.float32)
    for _ in range(iterations):
        scores = ((real * real + imaginary * imaginary) * liking).to(tl.int32, bitcast=True)
        best = tl.max(tl.where(live, scores & -AREA | lane, 0), 0) % AREA
        u, v, chosen = best // SIDE, best % SIDE, lane == best
        share = tl.where((u | v) % (SIDE // 2) == 0, 0.5, 1.0) * gain
        a = tl.sum(tl.where(chosen, real, 0.0), 0) * share
        b = tl.sum(tl.where(chosen, imaginary, 0.0), 0) * share
        found_real += tl.where(chosen, a, 0.0)
        found_imaginary += tl.where(chosen, b, 0.0)
        below = spectrum + (y + SIDE - u) % SIDE * SIDE + (x + SIDE - v) % SIDE
        above = spectrum + (y + u) % SIDE * SIDE + (x + v) % SIDE
        pr, pi, qr, qi = tl.load(below), tl.load(below + AREA), tl.load(above), tl.load(above + AREA)
        real -= a * (pr + qr) - b * (pi - qi)
        imaginary -= a * (pi + qi) + b * (pr - qr)
    tl.store(out + 2 * n * BINS + lane, found_real, mask=live)
    tl.store(out + (2 * n + 1) * BINS + lane, found_imaginary, mask=live)


@triton.jit
def errors_kernel(windows, known, weights, out, SIDE: tl.constexpr, PATCH: tl.constexpr, LANES: tl.constexpr):
    """One position of the patch in each lane. The positions fill a whole number of programs."""
    PLACES: tl.constexpr = SIDE - PATCH
    n, lane = tl.program_id(0).to(tl.int64), tl.program_id(1) * LANES + tl.arange(0, LANES)
    corner = (n * SIDE + lane // PLACES) * SIDE + lane % PLACES
    own = n * SIDE * SIDE + PLACES // 2 * (SIDE + 1)
    total, unknown = tl.zeros([LANES], tl.int32), tl.zeros([LANES], tl.int32)
    for i in range(PATCH):
        for j in range(PATCH):
            at = i * SIDE + j
            gap = tl.load(windows + corner + at).to(tl.int32) - tl.load(windows + own + at).to(tl.int32)
            total += gap * gap * tl.load(weights + (n * PATCH + i) * PATCH + j)
            unknown += 1 - tl.load(known + corner + at).to(tl.int32)
    tl.store(out + n * PLACES * PLACES + lane, tl.where(unknown > 0, 2**31 - 1, total))


def pursue(residual: Tensor, window: Tensor, prior: Tensor, iterations: int, gain: float) -> Tensor:
    out = residual.new_empty(residual.shape)
    # A fused multiply-add rounds once where the reference rounds twice.
    pursue_kernel[(len(out),)](
        residual, window, prior, out, iterations, gain, window.shape[-1], enable_fp_fusion=False
    )
    return out


def template_errors(windows: Tensor, known: Tensor, weights: Tensor) -> Tensor:
    side, patch = windows.shape[-1], weights.shape[-1]
    out = weights.new_empty(len(windows), side - patch, side - patch)
    errors_kernel[len(out), (side - patch) ** 2 // _PLACES_AT_ONCE](
        windows, known.view(torch.uint8), weights, out, side, patch, _PLACES_AT_ONCE
    )
    return out

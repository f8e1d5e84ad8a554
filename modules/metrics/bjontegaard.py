"""The mean difference in rate between two rate-distortion curves."""

from collections.abc import Sequence

import numpy as np

Curve = Sequence[tuple[float, float]]


def bd_rate(anchor: Curve, test: Curve) -> float:
    """The Bjontegaard delta rate: how much more rate ``test`` takes at equal quality, as a fraction.

    Curves are (rate, PSNR) points. Log rate is interpolated over PSNR by monotone cubics. The result is NaN
    where a curve has fewer than two qualities, or the curves share no range of quality.

    Example:
        >>> round(bd_rate([(100, 30), (200, 33)], [(110, 30), (220, 33)]), 3)
        0.1
    """
    from scipy.interpolate import PchipInterpolator

    curves = []
    for points in (anchor, test):
        rates, qualities = np.array(points, float).reshape(-1, 2).T
        qualities, first = np.unique(qualities, return_index=True)
        if len(qualities) < 2:
            return np.nan
        curves.append(PchipInterpolator(qualities, np.log(rates[first])))
    low, high = max(curve.x[0] for curve in curves), min(curve.x[-1] for curve in curves)
    if low >= high:
        return np.nan
    return float(np.expm1((curves[1].integrate(low, high) - curves[0].integrate(low, high)) / (high - low)))

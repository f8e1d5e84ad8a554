"""What each metric and each axis is called, its unit, and whether more of it is better."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Quantity:
    """``higher_is_better`` is None where neither way is better, or where that is not known."""

    key: str
    name: str
    unit: str = ""
    higher_is_better: bool | None = None

    @property
    def heading(self) -> str:
        """For a table, with the key that ``results.csv`` has."""
        return f"{self.key} ({self.unit})" if self.unit else self.key

    @property
    def label(self) -> str:
        """For an axis."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def is_coarse(self) -> bool:
        """Whether two decimals are enough, however small the figure."""
        return self.unit in ("dB", "ms", "kbit/s", _PERCENT_RANGE)

    @property
    def suffix(self) -> str:
        """What follows a figure in a sentence."""
        return f" {self.unit}" if self.unit not in ("", _SHARE, _UNIT_RANGE, _PERCENT_RANGE) else ""


_SHARE, _UNIT_RANGE, _PERCENT_RANGE = "fraction", "0 to 1", "0 to 100"

_KNOWN = (
    Quantity("psnr_y", "Luma PSNR", "dB", True),
    Quantity("psnr_y_roi", "Luma PSNR of the region of interest", "dB", True),
    Quantity("psnr_y_lost", "Luma PSNR of the lost blocks", "dB", True),
    Quantity("psnr_y_sent", "Luma PSNR with no loss", "dB", True),
    Quantity("psnr_y_p5", "Luma PSNR, fifth percentile of frames", "dB", True),
    Quantity("psnr_u", "PSNR of U", "dB", True),
    Quantity("psnr_v", "PSNR of V", "dB", True),
    Quantity("psnr_yuv", "YUV PSNR", "dB", True),
    Quantity("ssim_y", "Luma SSIM", _UNIT_RANGE, True),
    Quantity("ssim_y_db", "Luma SSIM", "dB", True),
    Quantity("ms_ssim_y", "Luma MS-SSIM", _UNIT_RANGE, True),
    Quantity("vmaf", "VMAF", _PERCENT_RANGE, True),
    Quantity("lpips", "LPIPS", _UNIT_RANGE, False),
    Quantity("conceal_ms", "Concealer's time for a frame", "ms", False),
    Quantity("kbps", "Rate", "kbit/s", False),
    Quantity("rate_overhead", "Extra rate", _SHARE, False),
    Quantity("freeze_share", "Frozen frames", _SHARE, False),
    Quantity("delay_ms", "Delay", "ms", False),
    Quantity("delay_p50_ms", "Median delay", "ms", False),
    Quantity("delay_p98_ms", "Delay, 98th percentile of frames", "ms", False),
    Quantity("stall_share", "Time in stalls", _SHARE, False),
    Quantity("freezes", "Freezes", "count", False),
    Quantity("freeze_seconds", "Time in freezes", "s", False),
    Quantity("frames_shown", "Frames shown within the delay", _SHARE, True),
    Quantity("vectors_recovered", "Vectors recovered", _SHARE, True),
    Quantity("shape_error", "Wrong pixels among the lost", _SHARE, False),
    Quantity("wrong_pixels", "Wrong pixels", "pixels", False),
    Quantity("dn", "Wrong pixels over the object's", _SHARE, False),
    Quantity("dn_low", "Dn of the best trial", _SHARE, False),
    Quantity("dn_high", "Dn of the worst trial", _SHARE, False),
    Quantity("fallback_rate", "Blocks with no spline", _SHARE, False),
    Quantity("refined_rate", "Blocks refined", _SHARE),
    Quantity("frames_by_equations", "Frames packed by the paper's equations", _SHARE),
    Quantity("frames_by_fallback", "Frames packed by the fallback", _SHARE),
    Quantity("faces_found", "Faces found", "per frame"),
    Quantity("face_hit_rate", "Faces hit", _SHARE, True),
    Quantity("loss_rate", "Packet loss rate", _SHARE),
    Quantity("assumed_loss", "Assumed loss rate", _SHARE),
    Quantity("report_loss", "Loss rate of the back channel", _SHARE),
    Quantity("bit_error_rate", "Bit error rate", _SHARE),
    Quantity("burst_length", "Mean burst length", "packets"),
    Quantity("errors", "Errors", "count"),
    Quantity("round_trip_ms", "Round trip", "ms"),
    Quantity("playout_ms", "Playout delay", "ms"),
    Quantity("capacity_kbps", "Capacity", "kbit/s"),
    Quantity("queue_ms", "Longest wait in the queue", "ms"),
    Quantity("jitter_ms", "Jitter", "ms"),
    Quantity("outage_ms", "Mean length of an outage", "ms"),
    Quantity("seconds", "Time", "s"),
    Quantity("alpha", "Leak factor alpha", _UNIT_RANGE),
    Quantity("quantiser", "Quantiser", "1 to 31"),
    Quantity("qp", "Quantiser", "QP"),
    Quantity("frame", "Time", "frames"),
    Quantity("gop", "Key frame interval", "frames"),
    Quantity("mtu", "Largest packet", "bytes"),
)
_UNIT_OF_ENDING = {
    "ms": "ms",
    "db": "dB",
    "bits": "bits",
    "bytes": "bytes",
    "frames": "frames",
    "share": _SHARE,
}


class Quantities(dict[str, Quantity]):
    """Answers for any key. A swept one such as ``network.round_trip_ms`` is known by its last part."""

    def __missing__(self, key: str) -> Quantity:
        last = key.rpartition(".")[2]
        if last in self:
            return replace(self[last], key=key)
        return Quantity(key, key, _UNIT_OF_ENDING.get(last.rpartition("_")[2], ""))


def quantities(metrics: Mapping[str, Any] | None = None) -> Quantities:
    """The known ones, with the ``unit`` and ``higher_is_better`` that the ``metrics`` of a config give."""
    table = Quantities({quantity.key: quantity for quantity in _KNOWN})
    for name, own in (metrics or {}).items():
        told = {key: own[key] for key in ("unit", "higher_is_better") if key in (own or ())}
        table[name] = replace(table[name], **told)
    return table

"""The page of ``framemend-repair``."""

from pathlib import Path

import numpy as np

from framemend.repair.summary import Damage, RepairSummary
from framemend.report.figures import Chart, Gallery, Line
from framemend.report.page import write_page
from framemend.report.pictures import painted, picture
from framemend.report.tables import Table


def write_repair_report(path: Path, name: str, concealer: str, findings: RepairSummary) -> None:
    """``name`` is the input's, and ``concealer`` that of the concealer."""
    table = Table(
        "What was found", "", ["subject", "finding"], list(map(list, findings.summary().items())), 2
    )
    times = (np.linspace(0, findings.seconds, len(findings.timeline)) - findings.zero).tolist()
    losses = Line("lost", times, [100 * share for share in findings.timeline])
    timeline = Chart("Losses over time", "time (s)", "share of the picture (%)", [losses])
    galleries = [
        _gallery(damage, findings.output_time(damage.ours.seconds), concealer) for damage in findings.worst
    ]
    rows = [list(map(findings.output_time, stretch)) for stretch in findings.stretches]
    caption = (
        "From a loss to the last frame that may inherit its errors, in minutes and seconds of the output."
    )
    tables = [table, *[Table("Damaged stretches", caption, ["from", "to"], rows, 2)] * bool(rows)]
    write_page(path, f"Repair of {name}", findings.notes, tables, [timeline] * bool(rows), galleries)


def _gallery(damage: Damage, time: str, concealer: str) -> Gallery:
    ours, theirs = (picture(shown.frame, shown.info) for shown in (damage.ours, damage.ffmpeg))
    return Gallery(
        f"The frame at {time}",
        f"It lost {damage.ours.lost.float().mean():.0%} of its picture, which is red on the left.",
        {"what arrived": painted(ours, damage.ours.lost), "FFmpeg's own": theirs, concealer: ours},
    )

"""Tables, curves and pictures of one run or of many."""

from framemend.report.page import write_report

__all__ = ["write_report"]

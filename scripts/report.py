"""``framemend-report``: merge the runs below a folder into one table and one report."""

import argparse
from pathlib import Path

from framemend.scripts.command import reported


def main() -> None:
    parser = argparse.ArgumentParser(prog="framemend-report", description="Merge the runs below a folder.")
    parser.add_argument("folder", type=Path, help="the out folder of a sweep, or any folder above runs")
    parser.add_argument(
        "--out",
        type=Path,
        help="where results.csv, report.html, charts/ and tables/ go; by default that folder",
    )
    arguments = parser.parse_args()
    with reported():
        from framemend.experiments.merge import NEVER_STARTED, gather, write_merged
        from framemend.report import entries, terminal

        runs, failures = gather(arguments.folder.expanduser())
        out = write_merged(runs, failures, (arguments.out or arguments.folder).expanduser())
        for experiment, own in entries.by_experiment(runs).items():
            print(f"\n{experiment}: ", end="")
            terminal.print_findings(own)
        for name, settings, cause in failures:
            print(entries.printable(f"Unfinished: {name} ({settings}): {cause}"))
        waiting = sum(cause == NEVER_STARTED for _, _, cause in failures)
        counts = f"{len(failures) - waiting} failed" + (f", {waiting} never started" if waiting else "")
        print(f"\n{len(runs)} runs merged, {counts}. Report: {out / 'report.html'}")


if __name__ == "__main__":
    main()

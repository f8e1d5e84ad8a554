"""The time and peak memory of a whole ``framemend`` command."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from framemend.bench.figure import Bench
from framemend.errors import InputError

_COMMAND = """
from framemend.scripts.{script} import main
main()
from framemend.bench.process import peak_memory
print("\\n", peak_memory())
"""


def peak_memory() -> float:
    """The most memory that this process has held, in GB; NaN on Windows, whose Python cannot tell."""
    if sys.platform == "win32":
        return float("nan")
    # On Linux, getrusage would also count what the parent held when it started this process.
    if (status := Path("/proc/self/status")).exists() and (
        peak := re.search(r"VmHWM:\s+(\d+)", status.read_text())
    ):
        return int(peak[1]) * 1024 / 1e9
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def cost(bench: Bench, *overrides: str) -> tuple[float, float]:
    """Seconds and GB of an experiment, imports included."""
    with tempfile.TemporaryDirectory() as out:
        return cost_of("run", *overrides, f"device={bench.device}", f"out={out}")


def cost_of(script: str, *arguments: str) -> tuple[float, float]:
    """Likewise, of any module of ``framemend.scripts``."""
    command = [sys.executable, "-c", _COMMAND.format(script=script), *arguments]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    seconds = time.perf_counter() - start
    if done.returncode:
        raise InputError(f"framemend {' '.join(arguments)} failed: {done.stderr.strip()}")
    return seconds, float(done.stdout.split()[-1])

"""The time and peak memory of a whole ``framemend`` command."""

import os
import subprocess
import sys
import tempfile
import time

from framemend.bench.figure import Bench
from framemend.errors import InputError


def cost(bench: Bench, *overrides: str) -> tuple[float, float]:
    """Seconds and GB, imports included."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as errors:
        command = [
            sys.executable,
            "-m",
            "framemend.scripts.run",
            *overrides,
            f"device={bench.device}",
            f"out={out}",
        ]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            errors.seek(0)
            raise InputError(f"framemend {' '.join(overrides)} failed: {errors.read().strip()}")
        return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9

"""VMAF, from the libvmaf in PyAV's FFmpeg."""

import contextlib
import gc
import json
import re
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from torch import Tensor

from framemend.errors import InputError
from framemend.metrics.base import Comparison, Metric, Series

_SMALLEST_SIDE = 33
"""libvmaf's detail loss measure halves the picture four times, and reads beyond a smaller one."""


class Vmaf(Metric):
    """Netflix's VMAF of each frame, at the clip's own size. It runs on the CPU, one trial after another.

    Args:
        version: One of the models that are built into libvmaf, such as ``vmaf_v0.6.1neg`` or ``vmaf_4k_v0.6.1``.
    """

    def __init__(self, version: str = "vmaf_v0.6.1") -> None:
        super().__init__()
        if "libvmaf" not in av.filter.filters_available:
            raise InputError(
                "This PyAV's FFmpeg has no libvmaf. Install the wheel: pip install --force-reinstall av"
            )
        if not re.fullmatch(r"[\w.]+", str(version)):
            raise InputError(f"version is {version!r}. Name one of libvmaf's models, such as vmaf_v0.6.1.")
        self.version = version

    def series(self) -> Series:
        return _Filters(self.version)


class _Filters:
    """A filter graph for each trial. The filter tells its scores only in a file, which it writes as it is freed."""

    def __init__(self, version: str) -> None:
        self.version, self.frames = version, 0
        self.graphs: list[tuple[av.filter.Graph, list[av.filter.context.FilterContext]]] = []
        self.folder = tempfile.TemporaryDirectory()

    def _start(self, log: Path, height: int, width: int) -> None:
        if min(height, width) < _SMALLEST_SIDE:
            raise InputError(
                f"VMAF needs pictures of at least {_SMALLEST_SIDE} pixels a side. Raise source.size."
            )
        graph = av.filter.Graph()
        graph.threads = 1
        scorer = graph.add("libvmaf", model=f"version={self.version}", log_fmt="json", log_path=str(log))
        inputs = [
            graph.add_buffer(width=width, height=height, format="yuv420p", time_base=Fraction(1))
            for _ in range(2)
        ]
        for pad, source in enumerate(inputs):
            source.link_to(scorer, 0, pad)
        scorer.link_to(graph.add("buffersink"))
        graph.configure()
        self.graphs.append((graph, inputs))

    def _picture(self, luma: Tensor) -> av.VideoFrame:
        """The models look at luma alone."""
        picture = av.VideoFrame(luma.shape[1], luma.shape[0], "yuv420p")
        plane = picture.planes[0]
        rows = np.frombuffer(plane, np.uint8)[: plane.height * plane.line_size]  # type: ignore[call-overload]
        rows.reshape(plane.height, -1)[:, : plane.width] = luma.numpy()
        picture.pts, picture.time_base = self.frames, Fraction(1)
        return picture

    def add(self, comparison: Comparison) -> None:
        planes, source = (plane.cpu() for plane in comparison.planes(0))
        for trial in range(len(self.graphs), len(planes)):
            self._start(Path(self.folder.name) / f"{trial}.json", *source.shape[1:])
        for luma, (graph, inputs) in zip(planes, self.graphs, strict=True):
            inputs[0].push(self._picture(luma))
            inputs[1].push(self._picture(source[0]))
            _drain(graph)
        self.frames += 1

    def curves(self) -> np.ndarray:
        trials = len(self.graphs)
        while self.graphs:
            _end(*self.graphs.pop())
        gc.collect()  # A graph and its filters refer to each other.
        with self.folder as name:
            logs = [json.loads((Path(name) / f"{trial}.json").read_bytes()) for trial in range(trials)]
        return np.array([[frame["metrics"]["vmaf"] for frame in log["frames"]] for log in logs], float)


def _end(graph: av.filter.Graph, inputs: list[av.filter.context.FilterContext]) -> None:
    for source in inputs:
        source.push(None)
    _drain(graph)


def _drain(graph: av.filter.Graph) -> None:
    with contextlib.suppress(av.error.BlockingIOError, av.error.EOFError):
        while True:
            graph.vpull()

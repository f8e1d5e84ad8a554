"""The extrapolation concealer beside OpenCV's frequency selective reconstruction."""

import importlib
import importlib.util
from collections.abc import Iterator
from statistics import fmean

import torch
from torch import Tensor

from framemend.bench.figure import SIX_CLIPS, Bench, Figure
from framemend.conceal import ExtrapolationConcealer
from framemend.experiments.studies.stills import named_mask
from framemend.io import open_clip
from framemend.metrics import psnr
from framemend.ops import erase
from framemend.ops.blocks import enlarge
from framemend.types import MACROBLOCK, DamagedFrame

_PEER = "OpenCV FSR_FAST, luma only"


def _fsr_fast(damaged: DamagedFrame) -> Tensor:
    cv2 = importlib.import_module("cv2")
    out, received = torch.zeros_like(damaged.frame.y), enlarge(~damaged.lost, MACROBLOCK).byte()
    cv2.xphoto.inpaint(
        damaged.frame.y[0].numpy(), received[0].numpy(), out[0].numpy(), cv2.xphoto.INPAINT_FSR_FAST
    )
    return out


def speed(bench: Bench) -> Iterator[Figure]:
    clip = open_clip(bench.data and bench.data / "stills" / "foreman.png", frames=1)
    frame, lost = next(iter(clip)).frame, named_mask("koloda", *clip.info.grid)
    concealer, name = (
        ExtrapolationConcealer().to(bench.device),
        f"extrapolation, {clip.info.name}, Koloda's mask",
    )
    here, on_host = erase(frame.to(bench.device), lost.to(bench.device)), erase(frame, lost)
    quality = float(psnr(concealer(here).y.cpu(), frame.y))
    if importlib.util.find_spec("cv2") is None or not hasattr(importlib.import_module("cv2"), "xphoto"):
        absent = "no peer: install the bench extra"
        yield Figure(name, quality, "dB", absent)
        yield Figure(name, 1 / bench.seconds(lambda: concealer(here))[0], "frames/s", absent)
        return
    ours, theirs = bench.seconds(lambda: concealer(here), lambda: _fsr_fast(on_host))
    yield Figure(
        name, quality, "dB", _PEER, float(psnr(_fsr_fast(on_host), frame.y)), "36.1" if bench.data else ""
    )
    yield Figure(name, 1 / ours, "frames/s", _PEER, 1 / theirs, "1x")


def quality(bench: Bench) -> Iterator[Figure]:
    """The first frame of each clip, with the blocks of odd rows and odd columns lost."""
    runs = {
        name: bench.run("stills", name, *source, "mask=isolated")
        for name, source in bench.sources(*SIX_CLIPS).items()
    }
    for name, chosen in {**{name: [run] for name, run in runs.items()}, "mean": list(runs.values())}.items():
        ours, peer = (fmean(run.value("psnr_y", v) for run in chosen) for v in ("extrapolation", "bilinear"))
        yield Figure(
            f"{name}: extrapolation", ours, "dB", "bilinear", peer, "28.5 dB" if name == "mean" else ""
        )

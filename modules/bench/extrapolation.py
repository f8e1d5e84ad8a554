"""The extrapolation concealer beside OpenCV's frequency selective reconstruction."""

import importlib
import importlib.util
from collections.abc import Iterator

import torch
from torch import Tensor

from framemend.bench import released
from framemend.bench.figure import Bench, Figure
from framemend.conceal import ExtrapolationConcealer
from framemend.experiments.studies.stills import named_mask
from framemend.io import open_clip
from framemend.metrics import psnr
from framemend.ops import erase
from framemend.ops.blocks import enlarge
from framemend.types import MACROBLOCK, DamagedFrame

_PEER = "OpenCV FSR_FAST, luma only"

quality = released("stills_quality")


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
    concealer = ExtrapolationConcealer().to(bench.device)
    name = f"extrapolation, {clip.info.name}, Koloda's mask"
    here, on_host = erase(frame.to(bench.device), lost.to(bench.device)), erase(frame, lost)
    score = float(psnr(concealer(here).y.cpu(), frame.y))
    if importlib.util.find_spec("cv2") is None or not hasattr(importlib.import_module("cv2"), "xphoto"):
        absent = "no peer: install the bench extra"
        yield Figure(name, score, "dB", absent)
        yield Figure(name, 1 / bench.seconds(lambda: concealer(here))[0], "frames/s", absent)
        return
    ours, theirs = bench.seconds(lambda: concealer(here), lambda: _fsr_fast(on_host))
    yield Figure(name, score, "dB", _PEER, float(psnr(_fsr_fast(on_host), frame.y)))
    yield Figure(name, 1 / ours, "frames/s", _PEER, 1 / theirs)

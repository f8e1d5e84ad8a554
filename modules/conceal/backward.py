"""Mending a damaged run of frames backwards, from the clean pixels that follow it.

The constants were fitted on the training clips, for the best PSNR of the eight frames before a key frame.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from framemend.conceal.multi_hypothesis import MultiHypothesisConcealer
from framemend.conceal.multi_hypothesis.cells import PATCH
from framemend.conceal.multi_hypothesis.history import BLOCK, TrackedFrame, deep_holes
from framemend.conceal.multi_hypothesis.holes import sheet_of
from framemend.contracts import Restorer
from framemend.errors import check_range
from framemend.ops.blocks import enlarge
from framemend.ops.motion import no_motion
from framemend.ops.patches import cut_patches
from framemend.types import MACROBLOCK, DecodedFrame, Frame, Motion, Window

_CELL = 4
"""Side of the squares in which energies are measured."""

_TAINTED_WEIGHT, _CLEAN_WEIGHT = 2, 8
"""How much a pixel counts in matching a frame with the next."""

_WORTH_MENDING = 0.1
"""A later frame is of use if it is clean at this share of the present frame's tainted pixels."""

_SMOOTH_NOISE, _DETAIL_NOISE = (0.26, 2.1), (3.0, 2.1)
"""The energy of a prediction's own error in each band: a floor, and a factor on the codec's residual nearby."""

_DETAIL_CARRIED, _DETAIL_PREDICTED, _TRUST_CARRIED = 0.92, 0.85, 0.95
"""Fine detail is less sure than the rest, and each step back costs some trust."""

_LOSSES_POWER, _FEW_LOSSES = 0.7, 0.03
"""Damage is expected as this power of the losses on the way; half of a correction is kept at so few."""

_WORTH_PREDICTING = 0.25
"""The trust below which a macroblock is not predicted."""


class _Mended(NamedTuple):
    """A frame on the way back.

    Attributes:
        frame: Its mended pictures.
        changes: float ``(trials, 1, height, width)`` and ``(trials, 2, height / 2, width / 2)``: these less the
            decoded ones.
        trust: float ``(trials, 1, height / 4, width / 4)``, from 0 where it is still damaged to 1 where it is clean.
    """

    frame: Frame
    changes: tuple[Tensor, Tensor]
    trust: Tensor


class BackwardRestorer(Restorer):
    """Carries what a later clean picture tells of the damage back to the present frame.

    A received block repeats the error of the block that it predicts from, so a correction passes back along its
    vector unchanged. Where that chain breaks, as at a key frame or a lost block, the frame is predicted from the
    mended one after it, and takes as much of that prediction as exceeds the usual error of predicting.

    Args:
        lookahead: The frames that it waits for.
    """

    history = 24

    def __init__(self, lookahead: int = 8) -> None:
        super().__init__()
        check_range("lookahead", lookahead, 1, 300, whole=True)
        self.lookahead, self.predictor = lookahead, MultiHypothesisConcealer()

    @torch.no_grad()
    def forward(self, window: Window) -> Frame:
        frames, present = window.frames, window.present
        starts = _starts(window.tainted[present:]) + present
        last = int(starts.max())
        if last == present:
            return frames[present].frame
        luma, chroma = _planes(frames[last].frame)
        mended = _Mended(frames[last].frame, (luma.zero_(), chroma.zero_()), _cells(~window.tainted[last]))
        losses = _losses_on_the_way(window, last)
        for index in range(last - 1, present - 1, -1):
            mended = self._step(window, index, mended, (index < starts).view(-1, 1, 1), losses[index])
        return mended.frame

    def _step(self, window: Window, index: int, later: _Mended, active: Tensor, losses: Tensor) -> _Mended:
        """Mend the frame at ``index`` in the ``active`` trials."""
        decoded, tainted = window.frames[index], window.tainted[index] & active
        own, following = _motion(decoded), _motion(window.frames[index + 1])
        # Where the next frame has no vector, the motion of this one goes on.
        vectors = torch.where(following.inter.unsqueeze(3), following.vectors, own.vectors)
        onward = Motion(vectors, following.inter | own.inter)
        ahead = -_follow(_flow(onward), -_flow(onward))
        trust = _follow(later.trust, ahead) * active.unsqueeze(1)
        # The next frame does not predict from the deep holes as they were shown, if they were concealed again.
        chained = _follow(_cells(enlarge(following.inter, BLOCK)), ahead)
        chained *= _cells(~enlarge(deep_holes(decoded.lost), MACROBLOCK))
        planes, (luma, chroma) = _planes(decoded.frame), (_follow(change, ahead) for change in later.changes)
        kept, smooth = chained * losses / (losses + _FEW_LOSSES), _blurred(luma)
        luma = _resized(kept, luma) * (smooth + _DETAIL_CARRIED * (luma - smooth))
        chroma = _resized(kept, chroma) * chroma

        broken = (1 - chained) * trust
        wanted = (
            functional.max_pool2d(broken * _cells(tainted), MACROBLOCK // _CELL)[:, 0] > _WORTH_PREDICTING
        )
        predicted = _planes(self._predict(window, index, later.frame, onward, wanted))
        smooth, noise = _blurred(predicted[0] - planes[0]), _residual_energy(window, index)
        detail = predicted[0] - planes[0] - smooth
        low, high = (
            broken * _wiener_gain(band, losses, floor + factor * noise)
            for band, (floor, factor) in ((smooth, _SMOOTH_NOISE), (detail, _DETAIL_NOISE))
        )
        luma += _resized(low, luma) * smooth + _DETAIL_PREDICTED * _resized(high, luma) * detail
        chroma += _resized(low, chroma) * (predicted[1] - planes[1])

        changes = luma * tainted[:, None], chroma * tainted[:, None, ::2, ::2]
        y, uv = ((old + new).round_().clamp_(0, 255).byte() for old, new in zip(planes, changes, strict=True))
        trust = torch.maximum(_TRUST_CARRIED * trust, _cells(~window.tainted[index]))
        return _Mended(Frame(y[:, 0], uv[:, 0], uv[:, 1]), changes, trust)

    def _predict(self, window: Window, index: int, later: Frame, onward: Motion, wanted: Tensor) -> Frame:
        """The ``wanted`` macroblocks of a frame by multi-hypothesis prediction from the frame after it."""
        frame, everywhere, predictor = window.frames[index].frame, torch.ones_like(wanted), self.predictor
        holes = predictor.windows.find(frame, everywhere, wanted)
        if holes is None:
            return frame
        weights = torch.where(window.tainted[index], _TAINTED_WEIGHT, _CLEAN_WEIGHT).byte()
        boundary = sheet_of(cut_patches(weights, holes.picture, holes.corner, PATCH)[:, 0])
        holes = replace(holes, boundary=boundary, deep=~holes.deep)
        reverse = Motion(-onward.vectors, onward.inter)
        backwards = TrackedFrame(frame, everywhere, (later,), reverse, reverse)
        return predictor.fill(backwards, holes, frame, lambda *parts: predictor.blender(*parts).windows)


def _residual_energy(window: Window, index: int) -> Tensor:
    """What prediction from the frame before leaves near each cell. Errors that have spread cancel in it."""
    motion = _motion(window.frames[index])
    before, now = (window.frames[n].frame.y[:, None].float() for n in (max(index - 1, 0), index))
    known = _cells(enlarge(motion.inter, BLOCK))
    energy = _cells((now - _follow(before, _flow(motion))).square_()) * known
    return _blurred(_blurred(energy)) / (_blurred(_blurred(known)) + 0.01)


def _starts(tainted: tuple[Tensor, ...]) -> Tensor:
    """For each trial, the last of the frames that cleans a useful share more than all before it; 0 if none does."""
    cleaned = torch.stack([(tainted[0] & ~later).flatten(1).sum(1) for later in tainted])
    gained = cleaned.cummax(0).values.diff(dim=0, prepend=cleaned[:1])
    useful = (gained > 0) & (cleaned > _WORTH_MENDING * tainted[0].flatten(1).sum(1))
    return (useful * torch.arange(len(tainted), device=useful.device).unsqueeze(1)).amax(0)


def _losses_on_the_way(window: Window, stop: int) -> list[Tensor]:
    """For each frame before ``stop``, in cells: how many losses lie on the way by which its content came.

    Of the window's first frame only the taint is known, which counts as half a loss.
    """
    damage = [_cells(window.tainted[0]) / 2]
    for decoded, tainted in zip(window.frames[1:stop], window.tainted[1:stop], strict=True):
        inherited = _follow(damage[-1], _flow(_motion(decoded)))
        damage.append((inherited + _cells(enlarge(decoded.lost, MACROBLOCK))) * _cells(tainted))
    return damage


def _wiener_gain(difference: Tensor, losses: Tensor, noise: Tensor) -> Tensor:
    """For each cell, the share of a difference from the prediction that is taken for damage."""
    damage = _blurred(_cells(difference.square())) * losses**_LOSSES_POWER
    return damage / (damage + noise)


def _flow(motion: Motion) -> Tensor:
    return motion.vectors.float().permute(0, 3, 1, 2)


def _motion(decoded: DecodedFrame) -> Motion:
    return decoded.motion or no_motion(decoded.lost)


def _planes(frame: Frame) -> tuple[Tensor, Tensor]:
    return frame.y[:, None].float(), torch.stack([frame.u, frame.v], 1).float()


def _cells(values: Tensor) -> Tensor:
    """The means over cells, of ``(trials, height, width)`` or of that with a channel."""
    return functional.avg_pool2d(values.float().view(len(values), 1, *values.shape[-2:]), _CELL)


def _blurred(values: Tensor) -> Tensor:
    """Under the binomial filter of five taps."""
    values = functional.pad(values, (2, 2, 2, 2), "replicate")
    for _ in range(4):
        values = values[..., 1:, :] + values[..., :-1, :]
        values = values[..., 1:] + values[..., :-1]
    return values / 256


def _resized(values: Tensor, like: Tensor) -> Tensor:
    return functional.interpolate(values, like.shape[2:], mode="bilinear")


def _follow(values: Tensor, vectors: Tensor) -> Tensor:
    """Sample a picture of any resolution at the ends of ``(trials, 2, rows, columns)`` vectors of 8x8 blocks."""
    axes: list[Tensor] = []
    for shifts, side, blocks in zip(
        _resized(vectors, values).unbind(1), values.shape[2:], vectors.shape[2:], strict=True
    ):
        places = (2 * torch.arange(side, device=values.device) + 1) / side - 1
        axes.append(shifts / (2 * BLOCK * blocks) + (places if axes else places.unsqueeze(1)))
    mode = "bicubic" if values.shape[2] == BLOCK * vectors.shape[2] else "bilinear"
    return functional.grid_sample(values, torch.stack(axes[::-1], 3), mode, "border", align_corners=False)

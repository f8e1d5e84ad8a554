"""From the FFmpeg decoders of all trials to one batch of tensors."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import av
import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.decoder import Arrival, Decoder, Planes, copy_planes, planes_of
from framemend.codec.ffmpeg.vectors import read_exported
from framemend.ops.blocks import enlarge
from framemend.ops.cpu import launch
from framemend.ops.transfer import moved
from framemend.types import GREY, MACROBLOCK, Frame, Motion


class DecodedBatch(NamedTuple):
    """One picture of each trial, before concealment.

    Attributes:
        frame: Where FFmpeg gave no picture, this holds the one that was shown before.
        lost: bool ``(trials, rows, columns)``, the macroblocks that are left to the concealer.
        exported: The vectors of the other blocks, for each list of references.
        withheld: bool ``(trials,)``, True where slices arrived but FFmpeg gave no picture.
    """

    frame: Frame
    lost: Tensor
    exported: list[Motion]
    withheld: np.ndarray


def decode_batch(
    decoders: Sequence[Decoder], arrivals: Sequence[Arrival], lists: int, device: torch.device
) -> DecodedBatch:
    """Decode on all threads, with the vectors of so many ``lists`` of references, and move the result to ``device``.

    Trials that have the same decoder must have the same arrival, which is decoded once.
    """
    trials, (rows, columns) = len(decoders), arrivals[0].layout.grid
    sides = MACROBLOCK, MACROBLOCK // 2, MACROBLOCK // 2
    planes = [torch.empty(trials, side * rows, side * columns, dtype=torch.uint8) for side in sides]
    lost = torch.from_numpy(np.stack([arrival.unknown for arrival in arrivals]))
    vectors = torch.zeros(lists, trials, 2 * rows, 2 * columns, 2, dtype=torch.int16)
    inter, withheld = torch.zeros(vectors.shape[:4], dtype=torch.bool), np.zeros(trials, bool)
    users: dict[Decoder, list[int]] = {}
    for trial, decoder in enumerate(decoders):
        users.setdefault(decoder, []).append(trial)
    decode = functools.partial(_decode, list(users.items()), arrivals)
    launch(decode, len(users), withheld, lost, vectors, inter, *planes)
    *planes, lost, vectors, inter = moved([*planes, lost, vectors, inter], device)
    exported = [Motion(*own).where(enlarge(~lost, 2)) for own in zip(vectors, inter, strict=True)]
    return DecodedBatch(Frame(*planes), lost, exported, withheld)


def _decode(
    users: Sequence[tuple[Decoder, list[int]]],
    arrivals: Sequence[Arrival],
    start: int,
    stop: int,
    *arrays: np.ndarray,
) -> None:
    withheld, lost, vectors, inter, *batch = arrays
    for decoder, (trial, *others) in users[start:stop]:
        arrival, planes = arrivals[trial], [plane[trial] for plane in batch]
        picture = decoder.decode(arrival)
        if picture is None:
            lost[trial], withheld[trial] = not arrival.skipped, arrival.first is not None
            for plane in planes:
                plane.fill(GREY)
            if decoder.shown:
                copy_planes(planes, decoder.shown[0])
        else:
            read_planes(picture, planes)
            if len(vectors):
                read_exported(picture, vectors[:, trial], inter[:, trial])
        if others:
            for array in withheld, lost, *vectors, *inter, *batch:
                array[others] = array[trial].copy()


def read_planes(picture: av.VideoFrame, planes: Planes) -> None:
    """Fill planes of whole macroblocks, repeating the picture's last row and column where it is smaller."""
    sources = planes_of(picture)
    copy_planes(planes, sources)
    for plane, source in zip(planes, sources, strict=True):
        if plane.shape != source.shape:
            height, width = map(min, plane.shape, source.shape)
            plane[:height, width:] = plane[:height, width - 1 : width]
            plane[height:] = plane[height - 1]


def trial_planes(frame: Frame, trial: int) -> Planes:
    """Views of one picture of a batch on the CPU."""
    return [plane.detach().numpy()[trial] for plane in frame.planes]

"""FFmpeg's H.264 decoder, with its reference pictures laid open."""

import av
import numpy as np
import torch
from av.sidedata.sidedata import SideDataContainer
from torch import Tensor

from framemend.codec.h264.pictures import CodedPicture
from framemend.errors import InputError
from framemend.ops.cpu import launch
from framemend.types import MACROBLOCK, Frame, Motion


def padded_packet(data: bytes) -> av.Packet:
    """``av.Packet(data)`` would share the bytes, without the padding that FFmpeg's decoders read into."""
    packet = av.Packet(len(data))
    packet.update(data)
    return packet


class Decoders:
    """One FFmpeg decoder for each trial. All tensors are on the CPU.

    With one thread and ``low_delay``, the planes of the frame that FFmpeg returns are its reference picture,
    so what :meth:`overwrite` puts there is what later frames predict from.

    Args:
        trials: How many decoders.
        grid: Rows and columns of macroblocks.
        conceal: Leave concealment to FFmpeg. Otherwise lost macroblocks hold garbage until overwritten.
    """

    def __init__(self, trials: int, grid: tuple[int, int], conceal: bool) -> None:
        self._grid, self._conceal = grid, conceal
        self._contexts = [self._open() for _ in range(trials)]
        self._latest: list[av.VideoFrame | None] = [None] * trials

    def _open(self) -> av.VideoCodecContext:
        context = av.CodecContext.create("h264", "r")
        # Slice threading, PyAV's default, would switch FFmpeg's concealment off.
        context.thread_count, context.thread_type = 1, "NONE"
        options = {"flags": "+low_delay+output_corrupt", "flags2": "+showall+ignorecrop"}
        context.options = options if self._conceal else {**options, "ec": "0", "export_side_data": "mvs"}
        return context

    def decode(self, picture: CodedPicture, lost: Tensor) -> tuple[Frame, Motion | None]:
        """Decode the slices that are False in ``(trials, slices)``.

        Where FFmpeg conceals and gives no picture, the one before stays on show, or grey.
        """
        trials, (rows, columns) = len(lost), self._grid
        arrived = ~lost
        if not self._conceal:
            # FFmpeg makes no picture out of no slice. One slice opens a picture, all of which is overwritten.
            arrived[:, 0] |= lost.all(1)
        frame = Frame.grey(trials, rows * MACROBLOCK, columns * MACROBLOCK)
        vectors = torch.zeros(trials, 2 * rows, 2 * columns, 2, dtype=torch.int16)
        inter = torch.zeros(trials, 2 * rows, 2 * columns, dtype=torch.bool)
        launch(self._decode, trials, picture, arrived, vectors, inter, *frame.planes)
        return frame, None if self._conceal or picture.intra else Motion(vectors, inter)

    def _decode(self, start: int, stop: int, picture: CodedPicture, *arrays: np.ndarray) -> None:
        for trial in range(start, stop):
            arrived, vectors, inter, *planes = (array[trial] for array in arrays)
            decoded = self._feed(trial, picture.annex_b(arrived.tolist()))
            if decoded is None and not self._conceal:
                raise InputError(
                    "FFmpeg did not return a picture as soon as it had its slices, so no concealer can run in "
                    "its loop. Give an undamaged stream that starts with an IDR frame and does not reorder."
                )
            latest = self._latest[trial] = decoded or self._latest[trial]
            if latest is None:
                continue
            for plane, view in zip(planes, _views(latest), strict=True):
                plane[:] = view
            if not self._conceal:
                _read_motion(latest, vectors, inter)

    def _feed(self, trial: int, data: bytes) -> av.VideoFrame | None:
        try:
            frames = self._contexts[trial].decode(padded_packet(data)) if data else []
        except av.InvalidDataError:
            return None
        return frames[-1] if frames else None

    def overwrite(self, frame: Frame) -> None:
        """Replace the pictures just decoded."""
        planes = [plane.numpy() for plane in frame.planes]
        for trial, latest in enumerate(self._latest):
            assert latest is not None
            for plane, view in zip(planes, _views(latest), strict=True):
                view[:] = plane[trial]


def _views(frame: av.VideoFrame) -> list[np.ndarray]:
    return [np.asarray(memoryview(p)).reshape(p.height, p.line_size)[:, : p.width] for p in frame.planes]


def _read_motion(frame: av.VideoFrame, vectors: np.ndarray, inter: np.ndarray) -> None:
    """Spread FFmpeg's partitions, which are 8 or 16 pixels a side and placed by their centres, over 8x8 blocks."""
    # `frame.side_data` would form a reference cycle, which keeps whole pictures alive until a collection.
    exported = SideDataContainer(frame).get("MOTION_VECTORS")  # type: ignore[call-arg]
    if exported is None:
        return
    parts = exported.to_ndarray()
    rows = parts["dst_y"] + np.array([-1, -1, 0, 0])[:, None] >> 3
    columns = parts["dst_x"] + np.array([-1, 0, -1, 0])[:, None] >> 3
    vectors[rows, columns, 0], vectors[rows, columns, 1] = parts["motion_y"], parts["motion_x"]
    inter[rows, columns] = True

"""The moving pictures of a report: all variants as tiles of one video, so that they cannot fall out of step."""

import io
import math
import tempfile
import weakref
from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np
import torch
from av.video.reformatter import ColorRange
from torch import Tensor
from torch.nn import functional

from framemend.io.convert import MATRIX_TAGS
from framemend.types import GREY, MACROBLOCK, Frame, VideoInfo

RATE = 25
"""The video's own rate, at which WebM's milliseconds are exact. The player sets its speed to the clip's."""

_MOST_PIXELS = 2560 * 1440
"""Of all tiles together, which any browser decodes in time."""
_MOST_WORK = 12 * 60 * 352 * 288
"""Pixels over all tiles and frames: what twelve CIF tiles of 60 frames take, about a second of coding."""
_LEAST_FRAMES, _MOST_FRAMES = 30, 300
_QUANTISERS = (18, 28, 38, 48)
"""VP9's, of 0 to 63. The first adds no visible damage of its own; the others are for when room is short."""


class Reel:
    """The first frames of one variant, kept in a temporary file and scaled down if the tiles need that.

    Args:
        info: The clip's.
        tiles: How many reels will be shown side by side.

    Attributes:
        shrink: By how much each side is divided.
        size: The width and the height of a tile, with its padding.
    """

    def __init__(self, info: VideoInfo, tiles: int) -> None:
        height, width = (MACROBLOCK * count for count in info.grid)
        self.shrink = next((s for s in (1, 2, 4) if tiles * height * width <= _MOST_PIXELS * s * s), 8)
        self.size = width // self.shrink, height // self.shrink
        self._limit = min(_MOST_FRAMES, max(_LEAST_FRAMES, _MOST_WORK // (tiles * math.prod(self.size))))
        self._file, self._length = tempfile.TemporaryFile(), 0  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._length

    @property
    def is_full(self) -> bool:
        return self._length == self._limit

    def append(self, frame: Frame) -> None:
        """Keep the first picture of the batch, unless the reel is full."""
        if not self.is_full:
            planes = [self._shrunk(plane).flatten() for plane in frame.select(0).planes]
            self._file.write(torch.cat(planes).cpu().numpy().tobytes())
            self._length += 1

    def _shrunk(self, plane: Tensor) -> Tensor:
        return functional.avg_pool2d(plane.float(), self.shrink).round().byte() if self.shrink > 1 else plane

    def planes(self, number: int) -> list[np.ndarray]:
        width, height = self.size
        self._file.seek(number * width * height * 3 // 2)
        shapes = [(height // scale, width // scale) for scale in (1, 2, 2)]
        return [np.frombuffer(self._file.read(math.prod(shape)), np.uint8).reshape(shape) for shape in shapes]


@dataclass(frozen=True)
class Track:
    """One variant in one trial.

    Attributes:
        reel: Its pictures.
        quality: ``(frames,)``, its luma PSNR; None for the source.
        lost: bool ``(frames, rows, columns)``, its lost macroblocks; None for the source.
    """

    reel: Reel
    quality: np.ndarray | None = None
    lost: np.ndarray | None = None


@dataclass(frozen=True)
class MosaicVideo:
    """The tracks that a player shows in step, by name. ``start`` is the frame at which it opens."""

    title: str
    info: VideoInfo
    tracks: dict[str, Track]
    start: int = 0

    @property
    def reels(self) -> list[Reel]:
        return [track.reel for track in self.tracks.values()]

    @property
    def columns(self) -> int:
        """Of tiles."""
        return math.ceil(math.sqrt(len(self.tracks)))

    def webm(self, room: int) -> tuple[bytes, int]:
        """VP9, which unlike H.264 plays in every build of a browser, in about ``room`` bytes; and its frames.

        Coarse coding would pass for damage, so the video is cut short first, down to a length that still shows motion.
        """
        length = len(self.reels[0])
        for quantiser in _QUANTISERS:
            data, frames = self._encoded(quantiser, room)
            if frames >= min(length, _LEAST_FRAMES):
                break
        return data, frames

    def _encoded(self, quantiser: int, room: int) -> tuple[bytes, int]:
        used = frames = 0
        data, (width, height) = io.BytesIO(), self.reels[0].size
        rows = math.ceil(len(self.tracks) / self.columns)
        options = {"deadline": "realtime", "cpu-used": "8", "lag-in-frames": "0", "g": "30", "b": "0"}
        options |= dict.fromkeys(("crf", "qmin", "qmax"), str(quantiser))
        with av.open(data, "w", "webm") as container:
            stream = container.add_stream(
                "libvpx-vp9", RATE, options, width=self.columns * width, height=rows * height
            )
            encoder = stream.codec_context
            encoder.color_range = ColorRange.JPEG if self.info.full_range else ColorRange.MPEG
            encoder.colorspace, encoder.thread_count = MATRIX_TAGS[self.info.matrix], 1
            mosaic = [
                np.full((rows, height // s, self.columns, width // s), GREY, np.uint8) for s in (1, 2, 2)
            ]
            for number in range(len(self.reels[0])):
                for place, reel in enumerate(self.reels):
                    for whole, tile in zip(mosaic, reel.planes(number), strict=True):
                        whole[place // self.columns, :, place % self.columns] = tile
                packed = np.concatenate([whole.ravel() for whole in mosaic]).reshape(-1, encoder.width)
                picture = av.VideoFrame.from_ndarray(packed, "yuv420p")
                picture.pts, picture.time_base = number, Fraction(1, RATE)
                picture.color_range, picture.colorspace = encoder.color_range, encoder.colorspace
                packets = stream.encode(picture)
                used += sum(packet.size for packet in packets)
                if used > room and frames:
                    break
                container.mux(packets)
                frames += 1
        return data.getvalue(), frames

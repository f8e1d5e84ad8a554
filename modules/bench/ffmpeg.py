"""FFmpeg's side of the comparisons, through PyAV."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import av
import numpy as np
import torch
from torch import Tensor

from framemend.codec.ffmpeg.decoder import padded_packet
from framemend.io.source import plane_rows
from framemend.types import Frame


def pictures(frames: Iterable[Frame]) -> list[av.VideoFrame]:
    """Batches of one as FFmpeg's frames."""
    converted = []
    for number, frame in enumerate(frames):
        data = np.concatenate([plane.cpu().numpy().ravel() for plane in frame.planes])
        picture = av.VideoFrame.from_ndarray(data.reshape(-1, frame.y.shape[2]), "yuv420p")
        picture.pts, picture.time_base = number, Fraction(1, 30)
        converted.append(picture)
    return converted


def encode(name: str, frames: Sequence[av.VideoFrame], **options: object) -> list[bytes]:
    """Each frame's bytes, from the named encoder on one thread."""
    encoder = av.CodecContext.create(name, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = frames[0].width, frames[0].height, "yuv420p"
    encoder.time_base, encoder.thread_count = Fraction(1, 30), 1
    encoder.options = {key: str(value) for key, value in options.items()}
    return [bytes(packet) for frame in (*frames, None) for packet in encoder.encode(frame)]


def decode(name: str, units: Iterable[bytes]) -> Iterator[Tensor]:
    """Luma as uint8 ``(1, height, width)``. Threads would switch FFmpeg's concealment off."""
    decoder = av.CodecContext.create(name, "r")
    decoder.thread_count, decoder.thread_type = 1, "NONE"
    for packet in (*map(padded_packet, filter(None, units)), None):
        for picture in decoder.decode(packet):  # type: ignore[attr-defined]
            yield torch.from_numpy(plane_rows(picture, 0)[None, :, : picture.width].copy())

"""Real H.264 behind the codec interface."""

import functools
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path

import av
import torch
from torch import Tensor, nn

from framemend.codec.h264.decoder import Decoders
from framemend.codec.h264.pictures import CodedPicture, coded_pictures
from framemend.codec.h264.sources import demux, encode
from framemend.errors import InputError, check_choice, check_range
from framemend.ops.blocks import paste
from framemend.ops.loop import ConcealmentLoop
from framemend.types import Concealer, DecodedFrame, Frame, Motion, SentFrame, VideoInfo

_PRESETS = (
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo",
)  # fmt: skip
_TUNINGS = (None, "psnr", "ssim", "film", "animation", "grain", "stillimage", "fastdecode", "zerolatency")


class H264Codec(nn.Module):
    """x264 and FFmpeg, with one slice in each packet and any concealer in FFmpeg's prediction loop.

    Args:
        qp: The quantiser of P frames, from 1 to 51.
        kbps: An average rate, in place of ``qp``.
        gop: Frames from one IDR frame to the next.
        slice_rows: Macroblock rows in a slice; None for the whole picture.
        slice_macroblocks: Macroblocks in a slice, in place of ``slice_rows``.
        slice_bytes: The largest size of a slice, in place of ``slice_rows``.
        references: Reference frames.
        constrained_intra: Keep intra blocks from predicting from inter blocks, which may carry errors.
        preset: x264's preset.
        tune: x264's tuning, or None.
        x264: Further x264 parameters, which override all of the above.
        stream: An H.264 file to send in place of x264's output, coded from the frames given to :meth:`send`.
    """

    def __init__(
        self,
        qp: int = 28,
        kbps: float | None = None,
        gop: int = 30,
        slice_rows: int | None = 1,
        slice_macroblocks: int | None = None,
        slice_bytes: int | None = None,
        references: int = 1,
        constrained_intra: bool = True,
        preset: str = "medium",
        tune: str | None = "psnr",
        x264: Mapping[str, object] | None = None,
        stream: str | Path | None = None,
    ) -> None:
        super().__init__()
        check_range("qp", qp, 1, 51, whole=True)
        check_range("gop", gop, 1, 1 << 20, whole=True)
        check_range("references", references, 1, 16, whole=True)
        check_choice("constrained_intra", constrained_intra, (True, False))
        check_choice("preset", preset, _PRESETS)
        check_choice("tune", tune, _TUNINGS)
        if kbps is not None:
            check_range("kbps", kbps, 1, 1 << 20)
        limits = ("slice_rows", slice_rows, 1), ("slice_macroblocks", slice_macroblocks, 1)
        for name, limit, least in (*limits, ("slice_bytes", slice_bytes, 32)):
            if limit is not None:
                check_range(name, limit, least, 1 << 20, whole=True)
        if not isinstance(x264, Mapping | None):
            raise InputError(f"x264 is {x264!r}. Give names and values, such as {{me: umh, merange: 32}}.")
        self.stream = None if stream is None else Path(stream).expanduser()
        if self.stream is not None and not self.stream.is_file():
            raise InputError(f"stream is {stream}, which is no file. Give the path of an H.264 file.")
        self.preset, self.tune = preset, tune
        self._slice_rows = 0 if slice_macroblocks or slice_bytes else slice_rows or 0
        self._settings = {
            **({"qp": qp} if kbps is None else {"bitrate": round(kbps)}),
            **({"slice-max-mbs": slice_macroblocks} if slice_macroblocks else {}),
            **({"slice-max-size": slice_bytes} if slice_bytes else {}),
            **{"keyint": gop, "scenecut": 0, "bframes": 0, "ref": references, "weightp": 0},
            "constrained-intra": constrained_intra,
            **(x264 or {}),
        }

    def send(self, frames: Iterable[tuple[Frame, Tensor | None]], info: VideoInfo) -> Iterator[SentFrame]:
        """Code frames into slices. Regions only mark packets; they do not change the coding."""
        maps: deque[Tensor | None] = deque()

        def pictures() -> Iterator[Frame]:
            for frame, regions in frames:
                maps.append(regions)
                yield frame

        if self.stream is None:
            settings = {"slice-max-mbs": self._slice_rows * info.grid[1], **self._settings}
            coded = coded_pictures(encode(pictures(), info, self.preset, self.tune, settings), info)
        else:
            coded = self._read(self.stream, pictures(), info)
        for picture in coded:
            yield SentFrame(picture.packets(info.grid, maps.popleft()), picture)

    @staticmethod
    def _read(path: Path, frames: Iterable[Frame], info: VideoInfo) -> Iterator[CodedPicture]:
        with closing(demux(path)) as units:
            pictures = coded_pictures(units, info)
            for count, _ in enumerate(frames):
                picture = next(pictures, None)
                if picture is None:
                    raise InputError(
                        f"{path} ends after {count} frames, before the source does. "
                        "Give the clip that it was coded from, or fewer source.frames."
                    )
                if not count and not picture.opens_stream:
                    raise InputError(
                        f"{path} does not start with parameter sets and an intra frame. Cut it at a key frame."
                    )
                yield picture

    def receive(
        self,
        sent: Iterable[tuple[SentFrame, Tensor]],
        info: VideoInfo,
        concealer: Concealer | None,
        device: torch.device,
    ) -> Iterator[DecodedFrame]:
        """Decode on the CPU and conceal on ``device``. With no ``concealer``, FFmpeg conceals."""
        if concealer is not None:
            probe()
        return _receive(sent, info, concealer, device)


def _receive(
    sent: Iterable[tuple[SentFrame, Tensor]],
    info: VideoInfo,
    concealer: Concealer | None,
    device: torch.device,
) -> Iterator[DecodedFrame]:
    loop = None if concealer is None else ConcealmentLoop(concealer)
    decoders = None
    for coded, lost_packets in sent:
        lost_packets = lost_packets.cpu()
        decoders = decoders or Decoders(len(lost_packets), info.grid, conceal=loop is None)
        frame, motion = decoders.decode(coded.payload, lost_packets)
        frame, lost = frame.to(device), lost_packets[:, coded.packets.index].to(device)
        if loop is not None:
            motion = motion and Motion(motion.vectors.to(device), motion.inter.to(device))
            frame = loop.step(frame, lost, motion)
            decoders.overwrite(frame.to("cpu"))
        yield DecodedFrame(frame, lost)


@functools.cache
def probe() -> None:
    """Raise :class:`InputError` unless FFmpeg predicts from the pixels that a concealer writes.

    A grey clip loses its first frame, which is concealed with a pattern. The second frame has only skipped
    macroblocks, so it must show that pattern.
    """
    info, grey = VideoInfo("probe", 32, 32, 30), Frame.grey(1, 32, 32)
    pattern = grey.map(lambda plane: (torch.arange(plane.numel()) % 251).to(torch.uint8).view_as(plane))
    sent = zip(
        H264Codec().send([(grey, None)] * 2, info), torch.tensor([[[1, 1]], [[0, 0]]]).bool(), strict=True
    )
    try:
        _, second = _receive(sent, info, lambda d: paste(d.frame, pattern, d.lost), torch.device("cpu"))
        holds = all(map(torch.equal, second.frame.planes, pattern.planes))
    except ValueError:  # The planes are read-only, or the pictures come late.
        holds = False
    if not holds:
        raise InputError(
            f"The FFmpeg of PyAV {av.__version__} does not predict from the pictures that it returns, so no "
            "concealer can run in its loop. Install a version that does: pip install 'av==18.1.*'"
        )

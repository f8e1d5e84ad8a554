"""x264's settings."""

from collections.abc import Mapping
from pathlib import Path

from framemend.codec.ffmpeg.codec import MOST, FFmpegCodec, encoder_reordering, further_parameters
from framemend.codec.ffmpeg.encoder import PRESETS, EncoderSettings, listed, rate_parameters
from framemend.codec.h264.syntax import H264
from framemend.errors import check_choice, check_range
from framemend.types import EncoderControl, VideoInfo

_TUNINGS = (None, "psnr", "ssim", "film", "animation", "grain", "stillimage", "fastdecode", "zerolatency")
_NO_DELAY = {"rc-lookahead": 0, "sync-lookahead": 0, "mbtree": 0, "force-cfr": 1}
_LEAST_SLICE_BYTES = 32
REPEATABLE = {"cpu-independent": 1}
"""Without this, x264's macroblock tree gives another stream in each run on a processor with AVX-512."""


class H264Codec(FFmpegCodec):
    """x264 and FFmpeg, with any concealer in FFmpeg's prediction loop.

    Args:
        qp: The quantiser of P frames, from 1 to 51.
        kbps: An average rate, in place of ``qp``.
        gop: Frames from one IDR frame to the next; with 0, only the first is one.
        slice_rows: Macroblock rows in a slice; None for the whole picture.
        slice_macroblocks: Macroblocks in a slice, in place of ``slice_rows``.
        slice_bytes: The largest size of a slice, in place of ``slice_rows``.
        references: Reference frames.
        constrained_intra: Keep intra blocks from predicting from inter blocks, which may carry errors.
        preset: x264's preset.
        tune: x264's tuning, or None.
        x264: Further x264 parameters, which override all of the above.
        stream: A file of H.264, HEVC, VP8 or VP9, coded from the source, to send in place of x264's output.
        mtu: The largest RTP packet, with its header of 12 bytes. With None, each slice is a packet.
        stream_start: The frame of ``stream`` that shows the source's first; None follows the source's own start.
        even_packets: Whether the fragments of a slice have nearly one size, as libwebrtc's have.
        b_frames: The most B frames in a row. x264 chooses where they go.
    """

    syntax = H264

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
        mtu: int | None = None,
        stream_start: int | None = None,
        even_packets: bool = False,
        b_frames: int = 0,
    ) -> None:
        super().__init__(kbps, gop, mtu, stream, stream_start, even_packets)
        check_range("qp", qp, 1, 51, whole=True)
        check_range("references", references, 1, 16, whole=True)
        check_choice("constrained_intra", constrained_intra, (True, False))
        check_choice("preset", preset, PRESETS)
        check_choice("tune", tune, _TUNINGS)
        limits = ("slice_rows", slice_rows, 1), ("slice_macroblocks", slice_macroblocks, 1)
        for name, limit, least in (*limits, ("slice_bytes", slice_bytes, _LEAST_SLICE_BYTES)):
            if limit is not None:
                check_range(name, limit, least, MOST, whole=True)
        self.qp, self.references, self.preset, self.tune = qp, references, preset, tune
        self._further = further_parameters("x264", x264, "{me: umh, merange: 32}")
        self._encoder_reordering = encoder_reordering(b_frames, self._further)
        self._slice_rows = 0 if slice_macroblocks or slice_bytes else slice_rows or 0
        self._fixed = {
            **({"slice-max-mbs": slice_macroblocks} if slice_macroblocks else {}),
            **({"slice-max-size": slice_bytes} if slice_bytes else {}),
            **{"scenecut": 0, "ref": references, "weightp": 0, "constrained-intra": constrained_intra},
            "bframes": b_frames,
            **(REPEATABLE if "mbtree" in self._further else {}),
        }

    def settings(self, info: VideoInfo, decisions: EncoderControl) -> EncoderSettings:
        parameters = {
            "slice-max-mbs": self._slice_rows * info.grid[1],
            "keyint": self.gop or "infinite",
            **_NO_DELAY,
            **self._fixed,
            **rate_parameters(self.qp, self.kbps, decisions),
            **self._further,
        }
        options = {"preset": self.preset, "forced-idr": "1", "x264-params": listed(parameters)}
        options |= {"tune": self.tune} if self.tune else {}
        return EncoderSettings(
            H264.library, "x264", options, None if "ref" in self._further else self.references
        )

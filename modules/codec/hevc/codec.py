"""x265's settings."""

from collections.abc import Mapping
from pathlib import Path

from framemend.codec.ffmpeg.codec import FFmpegCodec, encoder_reordering, further_parameters
from framemend.codec.ffmpeg.encoder import PRESETS, EncoderSettings, listed, rate_parameters
from framemend.codec.hevc.syntax import HEVC
from framemend.errors import InputError, check_choice, check_range
from framemend.types import EncoderControl, VideoInfo

_TUNINGS = (None, "psnr", "ssim", "grain", "animation", "fastdecode", "zerolatency")
_NO_DELAY = {
    "b-adapt": 0,
    "lookahead-slices": 0,
    "cutree": 0,
    "frame-threads": 1,
}
_QUIET = {"log-level": "error", "info": 0}
_MOST_SLICES, _BLOCKS, _LEAST_COLUMNS = 15, (64, 32, 16), 3
"""x265 makes slices of whole rows of coding tree blocks, and only with wavefronts, which need three columns."""


class HEVCCodec(FFmpegCodec):
    """x265 and FFmpeg, with any concealer in FFmpeg's prediction loop.

    Args:
        qp: The quantiser of P frames, from 1 to 51.
        kbps: An average rate, in place of ``qp``.
        gop: Frames from one IDR frame to the next; with 0, only the first is one.
        slices: Slices in a picture. Coding tree blocks are as large as still gives each slice a row of them.
        references: Reference frames.
        constrained_intra: Keep intra blocks from predicting from inter blocks, which may carry errors.
        preset: x265's preset.
        tune: x265's tuning, or None.
        x265: Further x265 parameters, which override all of the above.
        stream: A file of H.264, HEVC, VP8 or VP9, coded from the source, to send in place of x265's output.
        mtu: The largest RTP packet, with its header of 12 bytes. With None, each slice is a packet.
        stream_start: The frame of ``stream`` that shows the source's first; None follows the source's own start.
        b_frames: The B frames between two others.
    """

    syntax = HEVC

    def __init__(
        self,
        qp: int = 28,
        kbps: float | None = None,
        gop: int = 30,
        slices: int = 9,
        references: int = 1,
        constrained_intra: bool = True,
        preset: str = "veryfast",
        tune: str | None = "psnr",
        x265: Mapping[str, object] | None = None,
        stream: str | Path | None = None,
        mtu: int | None = None,
        stream_start: int | None = None,
        b_frames: int = 0,
    ) -> None:
        super().__init__(kbps, gop, mtu, stream, stream_start)
        check_range("qp", qp, 1, 51, whole=True)
        check_range("slices", slices, 1, _MOST_SLICES, whole=True)
        check_range("references", references, 1, 8, whole=True)
        check_choice("constrained_intra", constrained_intra, (True, False))
        check_choice("preset", preset, PRESETS)
        check_choice("tune", tune, _TUNINGS)
        self.qp, self.slices, self.references, self.preset, self.tune = qp, slices, references, preset, tune
        self._further = further_parameters("x265", x265, "{me: umh, merange: 32}")
        self._fixed = {"scenecut": 0, "open-gop": 0, "ref": references, "weightp": 0, "temporal-mvp": 0}
        self._fixed["constrained-intra"] = constrained_intra
        self._encoder_reordering = encoder_reordering(b_frames, self._further)
        # x265 wants to see more frames than it may make B frames of.
        ahead = self._encoder_reordering.early
        self._fixed |= {"bframes": b_frames, "rc-lookahead": ahead + bool(ahead)}

    def settings(self, info: VideoInfo, decisions: EncoderControl) -> EncoderSettings:
        parameters = {
            "keyint": self.gop or -1,
            **self._slicing(info),
            **_NO_DELAY,
            **_QUIET,
            **self._fixed,
            **rate_parameters(self.qp, self.kbps, decisions),
            **self._further,
        }
        options = {"preset": self.preset, "forced-idr": "1", "x265-params": listed(parameters)}
        options |= {"tune": self.tune} if self.tune else {}
        plain = self._further.keys().isdisjoint({"ref", "temporal-mvp"})
        memory = self.references if plain else None
        return EncoderSettings(HEVC.library, "x265", options, memory, late=parameters["slices"] != 1)

    def _slicing(self, info: VideoInfo) -> dict[str, object]:
        if min(info.height, info.width) < _BLOCKS[-1]:
            raise InputError(f"x265 needs {_BLOCKS[-1]} pixels a side. Give a larger source.size.")
        for block in _BLOCKS:
            rows, columns = -(-info.height // block), -(-info.width // block)
            slices = min(rows, self.slices) if columns >= _LEAST_COLUMNS else 1
            if slices == self.slices and block <= min(info.height, info.width):
                break
        return {"ctu": block, "slices": slices, "wpp": slices > 1, "pools": 1 if slices > 1 else "none"}

"""libvpx's settings."""

from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import ClassVar

from framemend.codec.ffmpeg.codec import MOST, FFmpegCodec, further_parameters
from framemend.codec.ffmpeg.encoder import EncoderSettings, Filters
from framemend.codec.ffmpeg.syntax import Role
from framemend.codec.vpx.syntax import VP8, VP9
from framemend.errors import InputError, check_choice, check_range
from framemend.types import LARGEST_QP_OFFSET, EncoderControl, VideoInfo

_NO_USE, _NO_UPDATE = (1 << 16, 1 << 17, 1 << 21), (1 << 18, 1 << 22, 1 << 23)
"""The flags of vp8cx.h that keep a frame off the last, the golden and the alternate reference."""
_COARSEST = 63
_FINEST_STEP = 4
"""That of quantiser 0. The next ones each add about 1 to it (RFC 6386, section 14.1)."""


def _told(role: Role) -> Filters:
    """FFmpeg passes this entry of a frame's metadata on to libvpx, for both codecs."""
    flags = sum(flag for slot, flag in enumerate(_NO_USE) if slot != role.predicts_from)
    flags += sum(flag for slot, flag in enumerate(_NO_UPDATE) if slot not in (0, *role.stored_in))
    return (("metadata", f"mode=add:key=vp8-flags:value={flags}"),)


class _VpxCodec(FFmpegCodec):
    """libvpx in its real-time, error-resilient mode and FFmpeg, with any concealer in FFmpeg's prediction loop.

    Args:
        qp: The quantiser, from 0 to 63.
        kbps: An average rate, in place of ``qp``.
        gop: Frames from one key frame to the next; with 0, only the first is one.
        references: 1 for the last frame alone, or 3 with the golden and the alternate one.
        libvpx: Further options of FFmpeg's libvpx encoders, which override all of the above.
        stream: A file of H.264, HEVC, VP8 or VP9, coded from the source, to send in place of libvpx's output.
        mtu: The largest RTP packet, with its header of 12 bytes. With None, each frame is a packet.
        stream_start: The frame of ``stream`` that shows the source's first; None follows the source's own start.
        even_packets: Whether a frame's packets have nearly one size, as libwebrtc's have. Otherwise all but the last
            are full.
        keep_vectors: VP8 sends all of a frame's vectors first. With this, the blocks after a lost packet follow them,
            and the concealer is left only the intra blocks and the few that the cut spoils.
    """

    _speed: ClassVar[int]

    def __init__(
        self,
        qp: int = 24,
        kbps: float | None = None,
        gop: int = 30,
        references: int = 1,
        libvpx: Mapping[str, object] | None = None,
        stream: str | Path | None = None,
        mtu: int | None = None,
        stream_start: int | None = None,
        even_packets: bool = False,
        keep_vectors: bool = False,
    ) -> None:
        super().__init__(kbps, gop, mtu, stream, stream_start, even_packets)
        check_range("qp", qp, 0, _COARSEST, whole=True)
        check_choice("references", references, (1, 3))
        check_choice("keep_vectors", keep_vectors, (True, False))
        self.qp, self.references, self.keep_vectors = qp, references, keep_vectors
        self.has_long_term = stream is None
        self._further = further_parameters("libvpx", libvpx, "{cpu-used: 8}")

    def settings(self, info: VideoInfo, decisions: EncoderControl) -> EncoderSettings:
        if decisions.refresh_period is not None:
            raise InputError(
                f"intra_refresh cannot work with {self.syntax.title}, as libvpx has no band of intra blocks. "
                "Use codec=block, h264 or hevc."
            )
        low, high = (self.qp, self.qp) if self.kbps is None else (0, _COARSEST)
        # Offsets alone leave the loop filter at the strength of ``qp``, which costs up to 1 dB. So a rate that
        # changes moves ``qmax``, and a target of next to no bits keeps libvpx at that quantiser.
        is_live = self.kbps is None and decisions.kbps is not None
        options = {
            **self.syntax.plain_options,
            **{"deadline": "realtime", "cpu-used": self._speed, "qmin": low, "qmax": high},
            **dict.fromkeys(("g", "keyint_min"), self.gop or MOST),
            **({"b": 1000 * MOST} if self.kbps is None else {}),
            **({"b": 1000, "qmin": 0} if is_live else {}),
            **self._further,
        }
        # Where the protections choose the references, libvpx must not use or replace any by itself.
        is_told = self.references == 1 or decisions.store_in is not None
        return EncoderSettings(
            self.syntax.library,
            "libvpx",
            {name: str(int(value) if isinstance(value, bool) else value) for name, value in options.items()},
            memory=1 if is_told and "error-resilient" not in self._further else None,
            offset_unit=Fraction(2, _COARSEST),
            filters=_told if is_told else lambda role: (),
            quantiser=self._moved_quantiser if is_live else None,
        )

    def _moved_quantiser(self, offset: int) -> int:
        """The largest offsets reach the ends of the scale, in equal ratios of the step."""
        own, end = self.qp + _FINEST_STEP, _COARSEST * (offset > 0) + _FINEST_STEP
        return round(own * (end / own) ** min(abs(offset) / LARGEST_QP_OFFSET, 1)) - _FINEST_STEP


class VP8Codec(_VpxCodec):
    __doc__ = _VpxCodec.__doc__
    # A positive speed would let VP8 adapt its effort to the clock, and no two runs would be alike.
    syntax, _speed = VP8, -4


class VP9Codec(_VpxCodec):
    __doc__ = _VpxCodec.__doc__
    syntax, _speed = VP9, 6

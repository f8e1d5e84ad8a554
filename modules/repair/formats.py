"""The formats in which a repaired video is written."""

from collections.abc import Mapping
from typing import NamedTuple


class Format(NamedTuple):
    """A container.

    Attributes:
        muxer: FFmpeg's name of it.
        encoder: That of the encoder of the video.
        options: The encoder's.
        sound_encoder: That of the sound; None if it holds no sound.
        copied: The codecs that it takes as they are. FFmpeg would also write some that no player finds there.
        rotates: Whether it can ask a player to rotate the picture.
    """

    muxer: str
    encoder: str
    options: Mapping[str, str]
    sound_encoder: str | None
    copied: frozenset[str]
    rotates: bool = True

    @property
    def has_boxes(self) -> bool:
        """Whether it is of MP4's family. Only there can PyAV state the pixels' shape, and hide the first pictures."""
        return self.muxer in ("mp4", "mov")

    @property
    def steady(self) -> bool:
        """Whether it has only a frame rate, and no time for each picture."""
        return self.sound_encoder is None


def _codecs(*lists: str) -> frozenset[str]:
    return frozenset(" ".join(lists).split())


_H264 = "libx264", {"crf": "14", "preset": "superfast", "bf": "0"}
"""At this rate factor x264 adds no visible damage of its own."""
_VP9 = "libvpx-vp9", {"crf": "12", "b": "0", "deadline": "realtime", "cpu-used": "8"}
_MPEG, _WEB = "h264 hevc mpeg2video mpeg4 aac mp3 ac3 eac3", "vp8 vp9 av1 opus vorbis webvtt"
_PCM = "pcm_s16le pcm_s16be pcm_s24le pcm_s24be pcm_f32le"
_SUBTITLES = "subrip ass dvb_subtitle dvd_subtitle hdmv_pgs_subtitle"

FORMATS = {
    ".y4m": Format("yuv4mpegpipe", "wrapped_avframe", {}, None, frozenset(), rotates=False),
    ".mp4": Format("mp4", *_H264, "aac", _codecs(_MPEG, "vp9 av1 opus flac alac mov_text")),
    ".mov": Format(
        "mov", *_H264, "aac", _codecs(_MPEG, _PCM, "pcm_alaw pcm_mulaw h263 mjpeg prores mp2 alac mov_text")
    ),
    ".mkv": Format(
        "matroska", *_H264, "aac", _codecs(_MPEG, _WEB, _PCM, _SUBTITLES, "mjpeg mp2 flac alac dts truehd")
    ),
    ".ts": Format(
        "mpegts",
        *_H264,
        "aac",
        _codecs(_MPEG, "aac_latm mp2 opus dts dvb_subtitle dvb_teletext"),
        rotates=False,
    ),
    ".webm": Format("webm", *_VP9, "libopus", _codecs(_WEB)),
}
"""For each suffix."""

"""Which entries of a folder are clips."""

from pathlib import Path

import av

from framemend.errors import InputError
from framemend.io.images import IMAGE_SUFFIXES, is_animated, list_images
from framemend.io.limits import reading
from framemend.io.media import read_media, video_streams
from framemend.io.raw_names import RAW_SUFFIXES

_CLAIM_VIDEO = (".avi", ".h264", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".mts", ".ts", ".webm", ".y4m")
"""Such a file is taken even if it is damaged, so that its job fails with the cause."""
_TEXT_DEMUXERS = ("tty", "bin", "xbin", "adf", "idf")
"""These draw a text file as pictures."""


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in (*IMAGE_SUFFIXES, ".gif")


def _is_video(path: Path) -> bool:
    if _is_image(path):
        return is_animated(path)
    if path.suffix.lower() in (*RAW_SUFFIXES, *_CLAIM_VIDEO):
        return True
    try:
        with read_media(path) as container:
            demuxer = container.format.name
            is_still = demuxer in _TEXT_DEMUXERS or demuxer.startswith("image2") or demuxer.endswith("_pipe")
            return not is_still and any(stream.width for stream in video_streams(container))
    except av.FFmpegError:
        return False


def _holds_images(folder: Path) -> bool:
    try:
        return bool(list_images(folder))
    except InputError:
        return False


def find_clips(folder: Path) -> tuple[list[Path], list[Path]]:
    """The videos and the folders of images in ``folder``, and its other entries. A folder of images is one clip."""
    with reading(folder):
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    videos = [entry for entry in entries if entry.is_file() and _is_video(entry)]
    sequences = [entry for entry in entries if entry.is_dir() and _holds_images(entry)]
    # One image beside folders of them is a poster. Several are frames, with their masks beside them.
    if not videos and sum(map(_is_image, entries)) > bool(sequences):
        return [folder], []
    clips = sorted(videos + sequences)
    return (clips, [entry for entry in entries if entry not in clips]) if clips else ([folder], [])

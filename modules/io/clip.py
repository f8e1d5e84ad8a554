"""Opening a clip of any kind with its labels."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path

from torch import Tensor

from framemend.errors import InputError, check_choice, check_range
from framemend.io.builtin import Portrait
from framemend.io.container import ContainerSource
from framemend.io.convert import Converter
from framemend.io.disk_cache import DiskCache
from framemend.io.faces import read_faces
from framemend.io.images import IMAGE_SUFFIXES, ImageSource
from framemend.io.limits import MAX_FRAMES, NAMED_SIZES, PathLike, Size, local_path, parse_size, reading
from framemend.io.masks import MaskFolder, davis_masks
from framemend.io.planar import Y4M_MAGIC, RawSource, Y4mSource
from framemend.io.raw_names import RAW_SUFFIXES
from framemend.io.source import DEFAULT_FPS, Source
from framemend.types import Origin, SourceFrame, VideoInfo

_BUILTIN_FRAMES = 60


class Clip:
    """Streams its frames anew each time it is iterated. :func:`open_clip` makes one.

    Attributes:
        info: Name, true size, rate and colours.
        length: The number of frames. That of a damaged file is corrected by the first pass over it.
        has_masks: Whether the frames come with masks.
        has_faces: Whether any frame comes with face boxes.
    """

    def __init__(
        self,
        info: VideoInfo,
        read: Callable[[], Iterable[SourceFrame]],
        length: int,
        notes: list[str] | None = None,
        *,
        has_masks: bool = False,
        has_faces: bool = False,
    ) -> None:
        self.info, self.length = info, length
        self.has_masks, self.has_faces = has_masks, has_faces
        self._read = read
        self._notes = [] if notes is None else notes

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of conversions and flaws. Reading the frames can add to them."""
        return tuple(dict.fromkeys(self._notes))

    def __iter__(self) -> Iterator[SourceFrame]:
        count = 0
        for frame in self._read():
            count += 1
            yield frame
        if count != self.length:
            self._notes.append(f"The file announces {self.length} frames, but {count} can be decoded.")
            self.length = count


def open_clip(
    path: PathLike | None = None,
    frames: int | None = None,
    start: int = 0,
    step: int = 1,
    size: str | Size | None = None,
    raw_size: str | Size | None = None,
    fps: float | str | None = None,
    masks: PathLike | None = None,
    mask_object: int | None = None,
    faces: PathLike | None = None,
    raw_format: str | None = None,
    faces_from: int | None = None,
    seconds: float | None = None,
) -> Clip:
    """Open a video, a folder of images or one image. All that can be checked without decoding it, is.

    Args:
        path: A local file or folder, or None for the built-in clip, which has true masks and face boxes.
        frames: How many frames to give out; by default all, or 60 of the built-in clip.
        start: The first frame, counting from 0.
        step: Keeps every ``step``-th frame, and divides the rate.
        size: Scales to ``WxH``, or to a named size such as ``cif``.
        raw_size: The stored size of raw video whose name does not give it.
        fps: Replaces the rate of the source, before ``step`` divides it; ``"30000/1001"`` is allowed.
        masks: A folder of images, paired with the frames by name or else by order; or ``"alpha"``.
        mask_object: The number of the one object of the masks to use; by default all.
        faces: A CSV file with the columns frame, x, y, width and height, in the source's frames and pixels.
        raw_format: FFmpeg's name for the pixel format of raw video; by default from its name, or ``yuv420p``.
        faces_from: The number that ``faces`` gives to the first frame, 0 or 1; by default as the table shows.
        seconds: Plays the chosen frames forwards and backwards for so long, or cuts them short.

    Example:
        >>> clip = open_clip(frames=3, size="100x60")
        >>> [tuple(item.frame.y.shape) for item in clip]
        [(1, 64, 112), (1, 64, 112), (1, 64, 112)]
    """
    if seconds is not None:
        check_range("source.seconds", seconds, 0.001, 10**6)
        chosen = start, step, size, raw_size, fps, masks, mask_object, faces, raw_format, faces_from
        return _lasting(open_clip(path, frames, *chosen), seconds)
    check_range("source.start", start, 0, MAX_FRAMES, whole=True)
    check_range("source.step", step, 1, MAX_FRAMES, whole=True)
    if frames is not None:
        check_range("source.frames", frames, 1, MAX_FRAMES, whole=True)
    if mask_object is not None:
        check_range("source.mask_object", mask_object, 1, 65535, whole=True)
    if faces_from is not None:
        check_choice("source.faces_from", faces_from, (0, 1))
    scaled = None if size is None else parse_size(size, "source.size")
    rate = None if fps is None else _parse_rate(fps)
    if path is None:
        for key, value in {
            "masks": masks,
            "faces": faces,
            "raw_size": raw_size,
            "raw_format": raw_format,
        }.items():
            if value is not None:
                raise InputError(f"source.{key} is given without a clip. Give source.path too.")
        wanted = range(start, start + (frames or _BUILTIN_FRAMES) * step, step)
        return _builtin_clip(wanted, scaled or NAMED_SIZES["cif"], rate or DEFAULT_FPS)

    file = local_path(path, "source.path")
    source = _open_source(file, raw_size, raw_format)
    wanted = range(start, start + (frames or MAX_FRAMES) * step, step)
    present = _present(source, wanted, file)
    if frames is not None and len(present) < frames:
        source.notes.append(f"{frames} frames were asked for, but {file.name} gives only {len(present)}.")
    if isinstance(source, ImageSource) and scaled is None:
        source.check_sizes(present)
    converter = _converter(source, start, scaled, file)
    rate = rate or source.rate(present)
    if not rate and len(present) > 1:
        source.notes.append(
            f"{file.name} states no frame rate, so {DEFAULT_FPS:g} is used; source.fps sets it."
        )
    name = file.resolve().name if file.is_dir() else file.stem
    rate = (rate or DEFAULT_FPS) / step
    origin = dataclasses.replace(
        converter.orientation, start=start, step=step, scaled=converter.size != converter.upright
    )
    info = VideoInfo(name, *converter.size, rate, converter.full_range, converter.matrix, origin)

    alpha = masks == "alpha"
    if alpha and not converter.has_alpha:
        raise InputError(f"source.masks is alpha, but {file} has no alpha channel. Give a folder of masks.")
    images = source.files if isinstance(source, ImageSource) else []
    if masks is None and (masks := davis_masks(file, images[start : present.stop : step])):
        source.notes.append(f"The masks in {masks} are used.")
    folder = (
        None if alpha or masks is None else MaskFolder(local_path(masks, "source.masks"), name, mask_object)
    )
    if folder:
        source.notes += folder.pair(images, source.count(MAX_FRAMES), present)
        source.notes += folder.check(present, converter.upright, converter.size)
    elif mask_object is not None:
        raise InputError("source.mask_object is given without a folder of masks. Give source.masks too.")
    boxes: dict[int, Tensor] = {}
    if faces is not None:
        table = local_path(faces, "source.faces")
        boxes, notes = read_faces(table, present, converter.upright, converter.size, source.count, faces_from)
        source.notes += notes

    def read() -> Iterator[SourceFrame]:
        shapes = folder.read(present, converter.size) if folder else itertools.repeat(None)
        with contextlib.closing(source.read(wanted)) as pictures:
            for index, picture, mask in zip(wanted, pictures, shapes, strict=False):
                mask = converter.alpha(picture) if alpha else mask
                yield SourceFrame(converter.frame(picture), mask, boxes.get(index))

    return Clip(
        info, read, len(present), source.notes, has_masks=alpha or bool(folder), has_faces=bool(boxes)
    )


def _lasting(clip: Clip, seconds: float) -> Clip:
    """Turning round at each end, with no frame twice in a row, gives a codec no cut that the clip does not have."""
    length = max(1, round(seconds * clip.info.fps))
    check_range("source.seconds times the frame rate", length, 1, MAX_FRAMES)

    def read() -> Iterator[SourceFrame]:
        kept = DiskCache[SourceFrame]()
        for item in itertools.islice(clip, length):
            kept.append(item)
            yield item
        last = len(kept) - 1
        for number in range(len(kept), length):
            yield kept[last - abs(last - number % max(2 * last, 1))]

    return Clip(clip.info, read, length, clip._notes, has_masks=clip.has_masks, has_faces=clip.has_faces)


def _parse_rate(fps: float | str) -> float:
    with contextlib.suppress(ValueError, ZeroDivisionError, OverflowError):
        fps = float(Fraction(fps)) if isinstance(fps, str | Fraction) else fps
    check_range("source.fps", fps, 0.001, 100_000)  # type: ignore[arg-type]
    return float(fps)


def _builtin_clip(wanted: range, size: Size, fps: float) -> Clip:
    portrait = Portrait(size)
    info = VideoInfo("builtin", *size, fps / wanted.step, origin=Origin(wanted.start, wanted.step))
    return Clip(
        info, lambda: (portrait[index] for index in wanted), len(wanted), has_masks=True, has_faces=True
    )


def _open_source(path: Path, raw_size: object, raw_format: str | None) -> Source:
    raw = raw_size is not None or raw_format is not None
    source: Source
    if path.is_dir() or path.suffix.lower() in IMAGE_SUFFIXES:
        source = ImageSource(path)
    else:
        with reading(path), path.open("rb") as file:
            is_y4m = file.read(len(Y4M_MAGIC)) == Y4M_MAGIC
        if not is_y4m and path.suffix.lower() in RAW_SUFFIXES:
            return RawSource(path, raw_size, raw_format)
        try:
            source = Y4mSource(path) if is_y4m else ContainerSource(path)
        except InputError:
            if is_y4m or not raw:
                raise
            return RawSource(path, raw_size, raw_format)
    if raw:
        source.notes.append(
            f"{path.name} states its own size and format; raw_size and raw_format are not used."
        )
    return source


def _present(source: Source, wanted: range, path: Path) -> range:
    """The wanted frames that the source has."""
    count = source.count(wanted[-1] + 1)
    if not count:
        raise InputError(f"{path} holds no whole frame. Copy or export it again.")
    if count <= wanted.start:
        raise InputError(
            f"source.start is {wanted.start}, but {path} has {count} frames. Give 0 to {count - 1}."
        )
    return range(wanted.start, min(wanted.stop, count), wanted.step)


def _converter(source: Source, start: int, size: Size | None, path: Path) -> Converter:
    with contextlib.closing(source.read(range(start, start + 1))) as pictures:
        first = next(pictures, None)
    if first is None:
        raise InputError(f"No frame of {path} from frame {start} on can be decoded. Copy or export it again.")
    return Converter(first, size, source.notes)

"""Face boxes from a table."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from framemend.errors import InputError
from framemend.io.limits import MAX_FRAMES, MAX_SIDE, Size
from framemend.io.text import DELIMITERS, read_bytes, split_cells, text_lines

Box = tuple[float, float, float, float]

_FRAME = re.compile("frames?|frame(?:id|index|idx|no|nr|num|number)")
_SPELLINGS = {
    "x": "x left xmin xtl",
    "y": "y top ymin ytl",
    "width": "width w",
    "height": "height h",
    "right": "right xmax xbr",
    "bottom": "bottom ymax ybr",
    "centre x": "cx xc xcenter xcentre centerx centrex",
    "centre y": "cy yc ycenter ycentre centery centrey",
}
_COLUMNS = {spelling: column for column, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_PREFIXES = ("facerect", "facebox", "face", "bbox", "box", "bb", "rect", "roi", "")
# Corners come first, as a width and a height beside them are those of the picture.
_LAYOUTS = (
    ("x", "y", "right", "bottom"),
    ("x", "y", "width", "height"),
    ("centre x", "centre y", "width", "height"),
)
_MOT_HEADINGS = ["frame", "id", "bb_left", "bb_top", "bb_width", "bb_height"]
_BLANK = ("", "nan", "na", "n/a", "null", "none", "-")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?")
_LARGEST_FRACTION = 1.5
"""A detector's box may reach somewhat beyond the picture."""


@dataclass(frozen=True)
class _Header:
    """Where the boxes of a table stand.

    Attributes:
        lines: The lines above the data.
        delimiter: What parts the cells.
        headings: All of them.
        places: The index of the frame's column, and of each column of one of ``_LAYOUTS``.
    """

    lines: int
    delimiter: str
    headings: list[str]
    places: dict[str, int]

    @property
    def is_mot(self) -> bool:
        """Whether the columns are those of the MOTChallenge, which counts frames from 1."""
        return "x" in self.places and re.sub(r"[\W_]", "", self.headings[self.places["x"]]) == "bbleft"


def _corners(names: list[str]) -> dict[str, str]:
    """The meaning of columns such as ``x1`` and ``y2``. More than two such points are landmarks."""
    points = {int(name[1:]) for name in names if re.fullmatch("x[0-9]{1,4}", name)}
    first = 0 if 0 in points else 1
    if not points <= {first, first + 1}:
        return {}
    return {f"x{first}": "x", f"y{first}": "y", f"x{first + 1}": "right", f"y{first + 1}": "bottom"}


def _places(headings: list[str]) -> dict[str, int] | None:
    plain = [re.sub(r"\(.*|\[.*|[\W_]", "", heading) for heading in headings]
    frames = [place for place, name in enumerate(plain) if _FRAME.fullmatch(name)]
    for prefix, numbered in itertools.product(_PREFIXES, (False, True)) if len(frames) == 1 else ():
        names = [name.removeprefix(prefix) if name.startswith(prefix) else "" for name in plain]
        meanings = {**_COLUMNS, **(_corners(names) if numbered else {})}
        columns = [meanings.get(name) for name in names]
        for layout in _LAYOUTS:
            if all(columns.count(column) == 1 for column in layout):
                return {"frame": frames[0], **{column: columns.index(column) for column in layout}}
    return None


def _is_mot_row(cells: list[str]) -> bool:
    """The MOTChallenge's files have no header. Results end in three unused -1s, and ground truth in a visibility.

    Detections have the track -1, and may end with their confidence.
    """
    cells = cells if all(cells[-1:]) else cells[:-1]
    if len(cells) not in (7, 9, 10) or not all(map(_NUMBER.fullmatch, cells)):
        return False
    frame, track, *_, counted, _, last = (float(cell.replace(",", ".")) for cell in cells)
    fits = {7: track == -1, 9: counted in (0, 1) and abs(last) <= 1, 10: counted == last == -1}
    return frame >= 1 and track.is_integer() and fits[len(cells)]


def _find_header(lines: list[str], name: object) -> _Header:
    tried = [
        (index, mark, split_cells(line, mark))
        for index, line in enumerate(lines[:100])
        for mark in DELIMITERS
    ]
    for index, delimiter, cells in tried:
        if places := _places(cells):
            box = [cells[place] for place in places.values()][1:]
            if all(re.fullmatch(r"[xy]_[0-9]", heading) for heading in box):
                raise InputError(
                    f"The columns {', '.join(box)} of {name} are named as landmarks are. If they are the "
                    "corners of a box, head them left, top, right and bottom."
                )
            return _Header(index + 1, delimiter, cells, places)
    widest = max((cells for _, _, cells in tried), key=len, default=[])
    if not any(_FRAME.search(line.lower()) and len(split_cells(line, ",")) > 4 for line in lines[:100]):
        for index, delimiter, cells in tried:
            if _is_mot_row(cells):
                headings = _MOT_HEADINGS + [""] * (len(cells) - len(_MOT_HEADINGS))
                # A faulty row above this one is no title.
                rows = (
                    at
                    for at, mark, own in tried
                    if mark == delimiter and len(own) == len(cells) and _NUMBER.fullmatch(own[1])
                )
                return _Header(next(rows, index), delimiter, headings, _places(headings) or {})
    found = ", ".join(cell[:20] for cell in widest[:12]) + (", ..." if len(widest) > 12 else "")
    raise InputError(
        f"{name} has no header that names each of the columns frame, x, y, width and height once; it has "
        f"{found or 'nothing'}. Put that line above the boxes. Landmarks are no box."
    )


def _number(cell: str, column: str, where: str, separators: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{where} has {cell[:20]!r} as {column}. Give a number.")
    if re.fullmatch(rf"[1-9][0-9]?[{separators}][0-9]{{3}}", cell):
        raise InputError(
            f"{where} has {cell!r} as {column}, which may be thousands or decimals. Write it without the separator."
        )
    value = float(cell.replace(",", "."))
    if column == "frame" and not (0 <= value <= MAX_FRAMES and value.is_integer()):
        raise InputError(f"{where} has {cell[:20]!r} as frame. Give a whole number, counting from 0.")
    if column != "frame" and abs(value) > 2 * MAX_SIDE:
        raise InputError(f"{where} has {cell[:20]!r} as {column}, far outside any picture. Give pixels.")
    return value


def _boxes(lines: list[str], header: _Header, name: object) -> dict[int, list[Box]]:
    """The boxes of each labelled frame. A row with no box, or one of size zero, says that its frame has no face."""
    body, layout = lines[header.lines :], list(header.places)[1:]
    # Beside decimal commas, a point may group thousands.
    separators = ",." if header.delimiter != "," and re.search("[0-9],[0-9]", " ".join(body)) else ","
    unit = 0.01 if "%" in header.headings[header.places[layout[0]]] else 1
    boxes: dict[int, list[Box]] = defaultdict(list)
    for number, line in enumerate(body, header.lines + 1):
        cells, where = split_cells(line, header.delimiter), f"Line {number} of {name}"
        if not any(cells) or line.startswith("#") or cells == header.headings:
            continue
        if any(cells[len(header.headings) :]):
            raise InputError(
                f"{where} has {len(cells)} cells under {len(header.headings)} headings. "
                "With decimal commas, separate the cells by semicolons."
            )
        row = {column: "".join(cells[place : place + 1]) for column, place in header.places.items()}
        found = boxes[int(_number(row["frame"], "frame", where, separators))]
        if all(row[column] in _BLANK for column in layout):
            continue
        x, y, width, height = (unit * _number(row[column], column, where, separators) for column in layout)
        if "right" in layout:
            width, height = width - x, height - y
        if "centre x" in layout:
            x, y = x - width / 2, y - height / 2
        if min(width, height) < 0:
            raise InputError(
                f"{where} has a box of {width:g}x{height:g}. Width and height cannot be negative."
            )
        if width and height:
            found.append((x, y, width, height))
    if not boxes:
        raise InputError(f"{name} has a header but no rows. Add a row for each face.")
    return dict(boxes)


def _first_frame(labelled: Collection[int], is_mot: bool, count: Callable[[int], int]) -> tuple[int, str]:
    """The number that a table gives to the first frame, and what the user should know of that."""
    low, high = min(labelled), max(labelled)
    if low == 0:
        return 0, ""
    if is_mot:
        return 1, "has the columns of the MOTChallenge, so its frames count from 1."
    if count(high + 1) == high:
        return 1, f"has frames {low} to {high} for a clip of {high}, so they count from 1."
    if low == 1:
        return 0, "starts at frame 1, taken to be the second. If it counts from 1, set source.faces_from=1."
    return 0, ""


def _pixels_per_unit(every: np.ndarray, upright: Size, path: Path) -> tuple[int, int]:
    """The picture's size if the boxes ``(boxes, 4)`` are fractions of it, and ones if they are pixels."""
    if not len(every) or np.abs(every).max() > _LARGEST_FRACTION:
        if (every[:, 2:] < 1).all(1).any():
            raise InputError(
                f"Some boxes of {path} are smaller than a pixel. Give all in pixels, or all in fractions."
            )
        return 1, 1
    corners, sides = every[:, :2], every[:, 2:]
    if (corners + sides > 1.1).any(1).mean() > 0.5 and (np.abs(corners - 0.5) + sides / 2 < 0.51).all():
        raise InputError(
            f"The boxes of {path} fit the picture only if x and y are their centres. If so, head them cx and cy."
        )
    return upright


def read_faces(
    path: Path,
    wanted: range,
    upright: Size,
    size: Size,
    count: Callable[[int], int],
    first: int | None = None,
) -> tuple[dict[int, Tensor], list[str]]:
    """float32 ``(faces, 4)`` for each labelled frame of ``wanted``, scaled from ``upright`` to ``size``; and notes.

    ``count`` counts the frames of the source up to a limit. ``first`` is the table's number for the first frame,
    if the user has given it.
    """
    lines, notes = text_lines(read_bytes(path), path), []
    header = _find_header(lines, path)
    boxes = _boxes(lines, header, path)
    if first is None:
        first, remark = _first_frame(boxes, header.is_mot, count)
        notes += [f"{path.name} {remark}"] if remark else []
    elif min(boxes) < first:
        raise InputError(f"{path} has a frame 0, so it does not count from 1. Remove source.faces_from.")
    every = np.array([box for found in boxes.values() for box in found]).reshape(-1, 4)
    unit = _pixels_per_unit(every, upright, path)
    if unit != (1, 1):
        notes.append(f"The boxes of {path.name} are read as fractions of the picture.")
    every *= unit * 2
    outside = int(((every[:, :2] >= upright) | (every[:, :2] + every[:, 2:] <= 0)).any(1).sum())
    if outside:
        problem = f"{outside} of the {len(every)} boxes of {path} lie outside the {upright[0]}x{upright[1]} picture."
        if 2 * outside > len(every):
            raise InputError(f"{problem} Give pixels of the source, before source.size scales it.")
        notes.append(problem)
    scale = torch.tensor([unit[axis] * size[axis] / upright[axis] for axis in (0, 1)] * 2)
    faces = {
        frame - first: torch.tensor(found).reshape(-1, 4) * scale
        for frame, found in boxes.items()
        if frame - first in wanted
    }
    if len(faces) < len(wanted):
        notes.append(f"{path.name} labels {len(faces)} of the {len(wanted)} frames.")
    return faces, notes

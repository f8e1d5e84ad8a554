"""Face boxes from a table."""

import re
from collections import defaultdict
from pathlib import Path

import torch
from torch import Tensor

from framemend.errors import InputError
from framemend.io.limits import MAX_FRAMES, MAX_SIDE, Size
from framemend.io.text import DELIMITERS, read_bytes, split_cells, text_lines

Box = tuple[float, float, float, float]

_SPELLINGS = {
    "frame": "frame frames frameid frameindex frameidx frameno framenumber",
    "x": "x left x1 xmin",
    "y": "y top y1 ymin",
    "width": "width w",
    "height": "height h",
    "right": "right x2 xmax",
    "bottom": "bottom y2 ymax",
}
_COLUMNS = {spelling: column for column, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_LAYOUTS = ("frame", "x", "y", "width", "height"), ("frame", "x", "y", "right", "bottom")
_BLANK = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?")


def _find_header(lines: list[str], name: object) -> tuple[int, str, list[str]]:
    """The index of the first line of data, the delimiter, and the meaning of each column."""
    for index, line in enumerate(lines[:100]):
        for delimiter in DELIMITERS:
            cells = split_cells(line, delimiter)
            columns = [_COLUMNS.get(re.sub(r"\(.*|\[.*|[\W_]", "", cell), "") for cell in cells]
            if any(all(columns.count(column) == 1 for column in layout) for layout in _LAYOUTS):
                return index + 1, delimiter, columns
    raise InputError(
        f"{name} has no header that names each of the columns frame, x, y, width and height once. "
        "Put that line above the boxes."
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


def parse_faces(data: bytes, name: object) -> dict[int, list[Box]]:
    """The boxes of each labelled frame, as x, y, width, height; ``name`` is for messages.

    A row with a frame and no box, or a box of size zero, says that the frame has no face.
    """
    lines = text_lines(data, name)
    first, delimiter, columns = _find_header(lines, name)
    layout = next(layout for layout in _LAYOUTS if set(layout) <= set(columns))
    header = split_cells(lines[first - 1], delimiter)
    # Beside decimal commas, a point may group thousands.
    separators = ",." if delimiter != "," and re.search("[0-9],[0-9]", " ".join(lines[first:])) else ","
    boxes: dict[int, list[Box]] = defaultdict(list)
    for number, line in enumerate(lines[first:], first + 1):
        cells, where = split_cells(line, delimiter), f"Line {number} of {name}"
        if not any(cells) or line.startswith("#") or cells == header:
            continue
        if any(cells[len(columns) :]):
            raise InputError(
                f"{where} has {len(cells)} cells under {len(columns)} headings. "
                "With decimal commas, separate the cells by semicolons."
            )
        row = dict(zip(columns, cells, strict=False))
        found = boxes[int(_number(row.get("frame", ""), "frame", where, separators))]
        if all(row.get(column, "") in _BLANK for column in layout[1:]):
            continue
        x, y, width, height = (
            _number(row.get(column, ""), column, where, separators) for column in layout[1:]
        )
        if "right" in layout:
            width, height = width - x, height - y
        if min(width, height) < 0:
            raise InputError(
                f"{where} has a box of {width:g}x{height:g}. Width and height cannot be negative."
            )
        if width and height:
            found.append((x, y, width, height))
    if not boxes:
        raise InputError(f"{name} has a header but no rows. Add a row for each face.")
    return dict(boxes)


def read_faces(path: Path, wanted: range, upright: Size, size: Size) -> tuple[dict[int, Tensor], list[str]]:
    """float32 ``(faces, 4)`` for each labelled frame of ``wanted``, scaled from ``upright`` to ``size``; and notes."""
    boxes = parse_faces(read_bytes(path), path)
    every = [box for found in boxes.values() for box in found]
    if every and max(max(box) for box in every) <= 1:
        raise InputError(f"The boxes of {path} are fractions of the picture. Multiply them to give pixels.")
    outside = sum(x >= upright[0] or y >= upright[1] or x + w <= 0 or y + h <= 0 for x, y, w, h in every)
    notes = []
    if outside:
        problem = f"{outside} of the {len(every)} boxes of {path} lie outside the {upright[0]}x{upright[1]} picture."
        if 2 * outside > len(every):
            raise InputError(f"{problem} Give pixels of the source, before source.size scales it.")
        notes.append(problem)
    scale = torch.tensor([size[0] / upright[0], size[1] / upright[1]] * 2)
    faces = {
        frame: torch.tensor(found).reshape(-1, 4) * scale for frame, found in boxes.items() if frame in wanted
    }
    if len(faces) < len(wanted):
        notes.append(f"{path.name} labels {len(faces)} of the {len(wanted)} frames.")
    return faces, notes

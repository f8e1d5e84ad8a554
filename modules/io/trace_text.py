"""Loss traces that are text: finding the column or the run of digits that matters, and what it means."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from framemend.errors import InputError
from framemend.io import sequence
from framemend.io.text import DELIMITERS, split_cells

_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_LOST = set("lost loss losses dropped drop erased erasure missing missed".split())  # noqa: SIM905
_RECEIVED = set(
    "received receive recv recvd rcvd rx delivered arrived ok success successful acked ack good valid".split()  # noqa: SIM905
)
_FILLERS = {"is", "was", "has", "packet", "packets", "pkt", "frame", "flag", "status"}
_SEQUENCE = re.compile("(?:rtp|packet|pkt)?(?:ext|extended)?(?:seq|sequence|sn)(?:no|nr|num|number)?s?")
_HEADER_LINES = 40

_Rows = list[tuple[int, list[str]]]
"""The number and the cells of each line that has any."""


@dataclass(frozen=True)
class Trace:
    """Recorded losses.

    Attributes:
        lost: bool ``(packets,)``.
        form: What the file was taken for, to follow "is read as".
        guessed: Whether nothing in the file says which digit marks a loss.
    """

    lost: np.ndarray
    form: str
    guessed: bool = False

    def summary(self, name: object) -> str:
        """How the file was read, so that the user can check it."""
        bursts = int((np.diff(self.lost.astype(int), prepend=0) == 1).sum())
        burst = f", in bursts of {self.lost.sum() / bursts:.2f} on average" if bursts else ""
        return (
            f"The trace {name} is read as {self.form}: {len(self.lost)} packets, "
            f"of which {self.lost.mean():.2%} are lost{burst}."
        )


@dataclass(frozen=True)
class Arrivals:
    """The numbers of the packets that a file lists; ``sent`` is there if it lists the lost ones too."""

    streams: sequence.Streams
    form: str
    sent: list[int] | None = None


def _cells(line: str) -> list[str]:
    cells = re.findall(r"""[^\s,;|"'\[\]]+""", line.partition("#")[0].lower())
    return [_TRUTHS.get(cell, cell) for cell in cells]


def _flags(cell: str) -> str | None:
    """The digits of ``0110``, ``1.0`` or NumPy's ``1.000e+00``."""
    match = re.fullmatch(r"([01]+)|([01])(?:[.,]0*)?(?:e[+-]?0+)?", cell)
    return match and (match[1] or match[2])


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9.]+(?:e[-+]?[0-9]+)?", cell))


def _whole(cell: str) -> int | None:
    """A packet's number, which a spreadsheet may have grouped in thousands and NumPy written as a float."""
    if re.fullmatch(r"[1-9]\d{0,2}(?:[,. '\u2019]\d{3})+", cell):
        cell = re.sub(r"\D", "", cell)
    if not re.fullmatch(r"\d{1,10}(?:[.,]\d*)?(?:e\+?\d\d?)?", cell):
        return None
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() and value < 2**32 else None


def _legend(text: str) -> int | None:
    """The digit of a loss, where the text says so, as in ``1 = received`` or ``lost: 0, ok: 1``."""
    digit, word = r"(?<![\w.])(?P<digit>[01])(?![\w%]|\.\d)", r"(?:packet )?(?P<word>(?:not )?[a-z]+)"
    # "Run 1: received" and "lost=0" may be a title and a count, so those forms must explain both digits.
    forms = {
        rf"{digit}\s*(?:=|means)\s*{word}": 1,
        rf"{digit}\s*(?::|is|for)\s*{word}": 2,
        rf"{word}\s*[=:]\s*{digit}": 2,
    }
    for form, least in forms.items():
        meanings = {int(found["digit"]): _digit_of_loss(found["word"]) for found in re.finditer(form, text)}
        of_loss = [own if meaning else 1 - own for own, meaning in meanings.items() if meaning is not None]
        if len(of_loss) >= least and len(set(of_loss)) == 1:
            return of_loss[0]
    return None


def _digit_of_loss(heading: str) -> int | None:
    """1 for a heading such as ``is_lost``, 0 for one such as ``Received?``, and None for any other."""
    bare = re.sub(r"\(.*|\[.*", "", heading)
    bare = re.sub(rf"\b({'|'.join(_FILLERS)})(?=(?:{'|'.join(_LOST | _RECEIVED)})\b)", r"\1 ", bare)
    words = set(re.findall("[a-z0-9]+", bare)) - _FILLERS
    negated, words = bool(words & {"not", "no"}), words - {"not", "no"}
    if not words or not (words <= _LOST or words <= _RECEIVED):
        return None
    return int((words <= _LOST) != negated)


def _tables(lines: list[str]) -> Iterator[tuple[list[str], int, str]]:
    """Each way to take one of the first lines for headings: them, the index of the next line, and the delimiter."""
    for index, line in enumerate(lines[:_HEADER_LINES]):
        if not re.search("[a-zA-Z]", line):
            continue
        # NumPy writes its header as a comment.
        line = line.removeprefix("#").strip(" ")
        below = [text for text in lines[index + 1 : index + _HEADER_LINES] if _is_row(text)]
        if not below:
            return
        # Split at spaces, a title would pass for the headings of flags that stand in rows.
        only_flags = all(_flags(cell) for text in below for cell in _cells(text))
        for delimiter in DELIMITERS.strip(" ") if only_flags else DELIMITERS:
            headings, cells = split_cells(line, delimiter), split_cells(below[0], delimiter)
            if len(headings) == len(cells) > 1 and any(map(_is_value, cells)):
                yield headings, index + 1, delimiter
        alone = not re.search(r"[,;\t|]", re.sub(r"\(.*\)", "", line))
        if alone and any(map(_is_value, _cells(below[0])[:1])):
            yield [line.lower().strip("\"' ")], index + 1, ""


def _is_row(line: str) -> bool:
    return bool(line.strip(DELIMITERS + '"')) and not line.startswith("#") and "dtype:" not in line


def _is_value(cell: str) -> bool:
    """Whether a cell is data. Headings stand right above data, and a title does not."""
    return bool(re.match(r"[-+.]?\d", cell)) or cell in (*_TRUTHS, "nan")


def _column(lines: list[str], start: int, delimiter: str, place: int) -> _Rows:
    """The cells under one heading. Under a lone heading, a line may hold several."""
    below = [(number, line) for number, line in enumerate(lines[start:], start + 1) if _is_row(line)]
    if not delimiter:
        rows = [(number, [line.strip('"')] if _is_one(line) else _cells(line)) for number, line in below]
        return _without_counter(rows)
    cells = ((number, "".join(split_cells(line, delimiter)[place : place + 1])) for number, line in below)
    return [(number, [_TRUTHS.get(cell, cell)]) for number, cell in cells]


def _is_one(line: str) -> bool:
    """Whether the line is one quoted number, whose comma parts no cells."""
    return bool(re.fullmatch(r'"\d+,\d+"', line))


def _without_counter(rows: _Rows) -> _Rows:
    """Drop a first column that numbers the packets, as pandas and spreadsheets write it."""
    # A pandas Series that has no name is headed ",0".
    body = rows[1:] if rows and [*map(_whole, rows[0][1])] == [0] else rows
    if len(body) < 3 or any(len(cells) != 2 for _, cells in body) or (first := _whole(body[0][1][0])) is None:
        return rows
    counted = all(_whole(cells[0]) == count for count, (_, cells) in enumerate(body, first))
    return [(number, cells[1:]) for number, cells in body] if counted else rows


def _digits(rows: _Rows, name: object, digit: int) -> np.ndarray:
    """True where the flag equals ``digit``, or is a word for a loss."""
    digits = []
    for number, cells in rows:
        for cell in cells:
            flags = str(digit) if cell in _LOST else str(1 - digit) if cell in _RECEIVED else _flags(cell)
            if flags is None:
                raise InputError(
                    f"Line {number} of {name} has {cell[:20]!r}. A trace holds one 0 or 1 a packet, or the "
                    "numbers of the received packets under the heading 'seq'; remove the rest."
                )
            digits.append(flags)
    if not digits:
        raise InputError(f"{name} holds no line of 0s and 1s. Give one digit a packet, or a G.192 pattern.")
    return np.frombuffer("".join(digits).encode(), np.uint8) == ord("0") + digit


def _bare_numbers(rows: _Rows) -> Arrivals | None:
    """Sequence numbers that no heading announces."""
    cells = [cell for _, row in rows for cell in row]
    if all(map(_flags, cells)):
        return None
    numbers = [number for cell in cells if (number := _whole(cell)) is not None]
    if len(numbers) < len(cells) or not sequence.counts_up(numbers):
        return None
    return Arrivals({None: numbers}, "sequence numbers")


def _numbered(numbers: _Rows, sources: _Rows | None, name: object) -> Arrivals:
    """A column of sequence numbers, and perhaps one of SSRCs. Wireshark leaves both empty in other packets."""
    packets: list[tuple[int | None, int]] = []
    for place, (line, cells) in enumerate(numbers):
        source = sources[place][1][0] if sources else ""
        for cell in filter(None, cells):
            number = _whole(cell)
            ssrc = int(source, 16) if re.fullmatch("0x[0-9a-f]+", source) else _whole(source)
            if number is None or (source and ssrc is None):
                wrong = cell if number is None else source
                raise InputError(
                    f"Line {line} of {name} has {wrong[:20]!r}. Give a whole number, or remove the line."
                )
            packets.append((ssrc, number))
    if not packets:
        raise InputError(f"The column of sequence numbers in {name} is empty. Decode the packets as RTP.")
    return Arrivals(sequence.by_stream(packets), "sequence numbers")


def _plain(heading: str) -> str:
    return re.sub(r"\(.*|[\W_]", "", heading)


def speaks_of_packets(header: str) -> bool:
    """Whether text in lower case names lost or received packets, or their sequence numbers."""
    words = re.findall("[a-z]+", header)
    return any(_digit_of_loss(word) is not None or _SEQUENCE.fullmatch(word) for word in words)


def _by_number(trace: Trace, column: _Rows, name: object) -> Trace | Arrivals:
    """Flags that stand beside sequence numbers. Their rows may be in order of arrival, or lack the lost packets."""
    numbers = [number for _, cells in column if cells and (number := _whole(cells[0])) is not None]
    if len(numbers) != len(trace.lost):
        return trace
    if not sequence.counts_up(numbers):
        return replace(trace, lost=trace.lost[sequence.sending_order(numbers)])
    if trace.lost.any():
        raise InputError(
            f"{name} flags some packets as lost, and has no row for the sequence numbers of others. "
            "Add those rows, or remove the column of numbers to use the flags alone."
        )
    return Arrivals({None: numbers}, "sequence numbers")


def _headed(lines: list[str], name: object, lost: int) -> Trace | Arrivals | None:
    """The column whose heading says what it holds."""
    for headings, start, delimiter in _tables(lines):
        meanings = [_digit_of_loss(heading) for heading in headings]
        plain = list(map(_plain, headings))
        numbered = [place for place, heading in enumerate(plain) if _SEQUENCE.fullmatch(heading)]
        if len(numbered) > 1:
            numbered = [place for place in numbered if plain[place].startswith("rtp")][:1]
        for meaning in (1, 0):
            if meanings.count(meaning) == 1:
                place = meanings.index(meaning)
                rows = _column(lines, start, delimiter, place)
                if meaning == 0 and (arrivals := _bare_numbers(rows)):
                    return arrivals
                legend = _legend(" ".join(lines[:start]).lower())
                digit = (lost if meaning else 0) if legend is None else legend
                form = f"the column {headings[place]!r}, where {digit} is lost"
                numbers = _column(lines, start, delimiter, numbered[0]) if numbered else []
                return _by_number(Trace(_digits(rows, name, digit), form), numbers, name)
        if numbered:
            columns = [_column(lines, start, delimiter, place) for place in range(len(headings))]
            source = next((columns[i] for i, heading in enumerate(plain) if heading.endswith("ssrc")), None)
            arrivals = _numbered(columns[numbered[0]], source, name)
            # A table with a row for every packet that was sent tells the losses in another column.
            whole = not any(
                sequence.gaps(own, name).any() for own in arrivals.streams.values() if len(own) > 1
            )
            for heading, column in zip(headings, columns, strict=True) if whole else ():
                cells = {cell for _, row in column for cell in row}
                if cells & _LOST:
                    trace = Trace(_digits(column, name, 1), f"the column {heading!r}")
                    return _by_number(trace, columns[numbered[0]], name)
                if ("" in cells or cells == {"0", "1"}) and len(cells) > 1 and "mark" not in heading:
                    raise InputError(
                        f"{name} lacks no sequence number, but its column {heading!r} may tell of losses. "
                        "Head a column of flags 'lost' or 'received', or remove that one."
                    )
            return arrivals
    return None


def _unheaded(lines: list[str], name: object, lost: int) -> Trace | Arrivals:
    rows = [(n, cells) for n, line in enumerate(lines, 1) if "dtype:" not in line and (cells := _cells(line))]
    # A header has words. A line that starts with flags and goes on with something else is a mistake in the data.
    data = (bool(all(map(_is_number, cells)) or re.match("[01]{6}", "".join(cells))) for _, cells in rows)
    if len(rows) > 1 and set(rows[-1][1]) <= _LOST | _RECEIVED:
        data = (set(cells) <= _LOST | _RECEIVED for _, cells in rows)
    first = next((index for index, is_data in enumerate(data) if is_data), len(rows))
    title = " ".join(lines[: rows[first][0] - 1] if first < len(rows) else lines).lower()
    header, rows = rows[:first], _without_counter(rows[first:])
    for (_, above), (number, cells) in itertools.pairwise(header):
        is_numbers = _SEQUENCE.fullmatch(_plain(above[0]))
        if len(above) == 1 and (is_numbers or _digit_of_loss(above[0]) is not None):
            raise InputError(
                f"Line {number} of {name} has {cells[0][:20]!r} under {above[0]!r}. "
                f"Give {'a whole number' if is_numbers else '0 or 1'}, or remove the line."
            )
    if (
        len(rows) > 2
        and len(widths := {len(cells) for _, cells in rows}) == 1
        and (width := widths.pop()) > 1
    ):
        columns = list(zip(*(cells for _, cells in rows), strict=True))
        all_flags = [all(map(_flags, column)) for column in columns]
        if (header and len(header[-1][1]) > 1 and width <= 4) or (any(all_flags) and not all(all_flags)):
            raise InputError(
                f"{name} is a table of several columns. Head that of the losses 'lost' or 'received', "
                "or that of the sequence numbers 'seq'."
            )
    words = set(re.findall("[a-z]+", title))
    lists_losses = any(_digit_of_loss(cell) == 1 for _, cells in header[-1:] for cell in cells)
    if not lists_losses and (arrivals := _bare_numbers(rows)):
        return arrivals
    legend = _legend(title)
    digit = lost if legend is None else legend
    losses = _digits(rows, name, digit)
    if legend is None and digit == 1 and words & _RECEIVED and losses.mean() > 0.5:
        raise InputError(
            f"The header of {name} speaks of received packets, and most of its flags are 1. "
            "Set channel.lost=0 if 0 marks a loss; if 1 does, head the flags 'lost'."
        )
    return Trace(losses, f"flags, where {digit} is lost", guessed=legend is None)


def _heading_first(lines: list[str]) -> list[str]:
    """A pandas Series prints its name last, and one with no name is saved under the heading 0."""
    for line in lines[-3:]:
        if "dtype:" in line and (named := re.match("Name: ([^,]+),", line)):
            return [named[1], *lines]
    below = [line.lower() for line in lines[1:] if line]
    return ["", *lines[1:]] if lines[:1] == ["0"] and below and set(below) <= _TRUTHS.keys() else lines


def _with_empty_lines(trace: Trace, lines: list[str], name: object) -> Trace:
    """In one column, pandas writes a missing value as ``""``, but a spreadsheet as it does an empty row."""
    data = [place for place, line in enumerate(lines) if _is_value(line.lstrip('"').lower())]
    if not data:
        return trace
    for place in range(max(0, data[0] - 1), data[-1]):
        if lines[place] == '""':
            raise InputError(
                f"Line {place + 1} of {name} has an empty cell. Give 0 or 1, or remove the line."
            )
    end, start = data[-1], data[-min(len(data), len(trace.lost))]
    if len(data) >= len(trace.lost) and (count := lines[start:end].count("")):
        return replace(
            trace, form=f"{trace.form}, with no packet for its {count} empty line{'s' * (count > 1)}"
        )
    return trace


def parse_lines(lines: list[str], name: object, lost: int) -> Trace | Arrivals:
    """What the lines of a trace hold. ``lost`` is the digit of a loss where they do not say."""
    if streams := sequence.wireshark_summaries(lines):
        return Arrivals(streams, "Wireshark's list of RTP packets")
    arrived, listed = sequence.evalvid_dump(lines)
    if len(arrived) > 1:
        return Arrivals({None: arrived}, "an EvalVid dump", listed if listed != arrived else None)
    lines = _heading_first(lines)
    found = _headed(lines, name, lost) or _unheaded(lines, name, lost)
    return _with_empty_lines(found, lines, name) if isinstance(found, Trace) else found

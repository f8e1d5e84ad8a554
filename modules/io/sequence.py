"""Losses from the numbers of the packets that arrived: RTP's sequence numbers, or the ids in EvalVid's dumps."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from framemend.errors import InputError

# RFC 3550, appendix A.1: a longer gap, or a packet that is later than this, means another sequence.
_MAX_DROPOUT, _MAX_MISORDER = 3000, 100

_WIRESHARK_INFO = re.compile(r"\bssrc=(0x[0-9a-f]+)\W+seq=(\d+)", re.IGNORECASE)
_DUMP_LINE = re.compile(r"\bid\W{1,32}(\d+)\b.*?\b(udp|lost)\b", re.IGNORECASE)

Streams = dict[int | None, list[int]]
"""The numbers of each SSRC in order of arrival. The key is None where the file names no stream."""


def by_stream(packets: Iterable[tuple[int | None, int]]) -> Streams:
    streams: Streams = defaultdict(list)
    for ssrc, number in packets:
        streams[ssrc].append(number)
    return dict(streams)


def wireshark_summaries(lines: Iterable[str]) -> Streams:
    """The packets of an exported packet list, whose Info column reads ``PT=96, SSRC=0x1A2B, Seq=7, ...``."""
    found = filter(None, map(_WIRESHARK_INFO.search, lines))
    return by_stream((int(match[1], 16), int(match[2])) for match in found)


def evalvid_dump(lines: Iterable[str]) -> tuple[list[int], list[int]]:
    """The ids of the packets in a dump, and of all its lines, as some receivers add a line for each lost packet.

    Simulators write ``0.04 id 7 udp 1000``, and ``tcpdump -n -tt -v`` writes the same words among others.
    """
    found = list(filter(None, map(_DUMP_LINE.search, lines)))
    return [int(match[1]) for match in found if match[2].lower() == "udp"], [int(match[1]) for match in found]


def _modulus(*lists: Sequence[int]) -> int:
    """Sequence numbers and IP ids have 16 bits, unless they were extended."""
    return 2**16 if max(map(max, lists)) < 2**16 else 2**32


def _unwrapped(numbers: Sequence[int], modulus: int) -> np.ndarray:
    steps = (np.diff(numbers) + modulus // 2) % modulus - modulus // 2
    return numbers[0] + np.concatenate([[0], steps.cumsum()]).astype(np.int64)


def counts_up(numbers: Sequence[int]) -> bool:
    """Whether a list that has no heading can only be the numbers of packets that arrived."""
    if len(numbers) < 5:
        return False
    distinct = np.unique(_unwrapped(numbers, _modulus(numbers)))
    # A counter has no gaps, a list of the lost packets is sparse, and one of delays repeats itself.
    span = np.ptp(distinct) + 1
    return bool(len(distinct) >= max(5, len(numbers) / 2) and span / 2 < len(distinct) < span)


def sending_order(numbers: Sequence[int]) -> np.ndarray:
    """The indices that sort a shuffled run of consecutive numbers. Any other list keeps its order."""
    unwrapped = _unwrapped(numbers, _modulus(numbers))
    order = unwrapped.argsort()
    return order if (np.diff(unwrapped[order]) == 1).all() else np.arange(len(numbers))


def irregularities(numbers: Sequence[int]) -> str:
    """What a note says of duplicates and reordering, or nothing."""
    unwrapped = _unwrapped(numbers, _modulus(numbers))
    first_arrivals = unwrapped[np.sort(np.unique(unwrapped, return_index=True)[1])]
    late = int((first_arrivals < np.maximum.accumulate(first_arrivals)).sum())
    copies = len(numbers) - len(first_arrivals)
    return f" ({copies} repeated and {late} out of order, which count as received)" if copies or late else ""


def gaps(numbers: Sequence[int], name: object) -> np.ndarray:
    """bool, one for each number from the lowest to the highest: True where it is absent."""
    unwrapped = _unwrapped(numbers, _modulus(numbers))
    distinct = np.unique(unwrapped)
    mend = "Export the packets of one RTP stream, or add a column 'ssrc'."
    if len(distinct) < len(numbers) / 4 or len(distinct) < 2:
        raise InputError(f"The packet numbers of {name} do not count up. {mend}")
    steps = np.diff(distinct)
    if steps.max() > _MAX_DROPOUT:
        last = distinct[steps.argmax()] % _modulus(numbers)
        raise InputError(f"The packet numbers of {name} jump by {steps.max()} after {last}. {mend}")
    # Single packets may be very late, but a sequence that starts again stays behind.
    behind = unwrapped < np.maximum.accumulate(unwrapped) - _MAX_MISORDER
    if behind.mean() > 0.2:
        raise InputError(f"The packet numbers of {name} start again, or belong to several streams. {mend}")
    lost = np.ones(np.ptp(distinct) + 1, bool)
    lost[distinct - distinct[0]] = False
    return lost


def missing(sent: Sequence[int], received: Sequence[int], name: object) -> np.ndarray:
    """bool, one for each packet that was sent: True where the receiver's list lacks it."""
    modulus = _modulus(sent, received)
    out, back = _unwrapped(sent, modulus), _unwrapped(received, modulus)
    # The numbers may have wrapped before the first packet arrived.
    back -= (back[0] - out.min()) // modulus * modulus
    out = out[np.sort(np.unique(out, return_index=True)[1])]
    if len(out) < len(sent) / 4:
        raise InputError(f"The packets that were sent for {name} have no numbers of their own. Use RTP's.")
    if strangers := int((~np.isin(back, out)).sum()):
        raise InputError(
            f"{strangers} packets of {name} are not among those sent. Give the receiver's file as "
            "channel.path, and the sender's file of the same run as channel.sent."
        )
    return ~np.isin(out, back)

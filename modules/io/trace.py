"""Packet loss traces: a flag for each packet, or the numbers of the packets that arrived."""

import numpy as np
import torch
from torch import Tensor

from framemend.errors import InputError, check_choice
from framemend.io import sequence
from framemend.io.capacity import refuse_capacity
from framemend.io.capture import capture_losses
from framemend.io.capture.files import holds_capture
from framemend.io.limits import PathLike, local_path
from framemend.io.text import read_bytes, text_lines
from framemend.io.trace_text import Arrivals, Trace, parse_lines

_ERASED, _GOOD = 0x6B20, 0x6B21
"""The synchronisation words of ITU-T G.192."""


def _g192(data: bytes) -> np.ndarray | None:
    """An ITU-T G.192 erasure pattern: 16-bit words in either byte order, or their low bytes alone."""
    for dtype, mask in (("<u2", 0xFFFF), (">u2", 0xFFFF), ("u1", 0xFF)):
        words = np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)
        erased, good = words == _ERASED & mask, words == _GOOD & mask
        if len(words) and (erased | good).all() and (good.any() or mask > 0xFF):
            return erased
    return None


def _parse(data: bytes, name: object, lost: int) -> Trace | Arrivals:
    if (erased := _g192(data)) is not None:
        return Trace(erased, "a G.192 erasure pattern")
    return parse_lines(text_lines(data, name), name, lost)


def _one_stream(arrivals: Arrivals, ssrc: int | None, name: object) -> tuple[int | None, list[int]]:
    streams = arrivals.streams
    if ssrc is None or list(streams) == [None]:
        return max(streams.items(), key=lambda item: len(item[1]))
    if ssrc not in streams:
        known = ", ".join(f"{own:#x}" for own in streams if own is not None)
        raise InputError(f"{name} has no stream with the SSRC {ssrc:#x}. Choose one of: {known}.")
    return ssrc, streams[ssrc]


def parse_trace(
    data: bytes, name: object, lost: int = 1, sent: bytes | None = None, ssrc: int | None = None
) -> Trace:
    """The losses in the bytes of a trace, as in :func:`read_trace`; ``name`` is for messages."""
    found = _parse(data, name, lost)
    sender = None if sent is None else _parse(sent, f"the sender's file for {name}", lost)
    if isinstance(sender, Trace) or (sender and isinstance(found, Trace)):
        raise InputError(f"With channel.sent, both it and {name} must list the numbers of packets.")
    if isinstance(found, Trace):
        return found
    ssrc, numbers = _one_stream(found, ssrc, name)
    form = found.form + sequence.irregularities(numbers)
    if len(found.streams) > 1:
        form += f", of the stream {ssrc or 0:#x} among {len(found.streams)} (channel.ssrc chooses)"
    listed = _one_stream(sender, ssrc, name)[1] if sender else found.sent
    if listed:
        return Trace(sequence.missing(listed, numbers, name), f"{form}, against the packets sent")
    return Trace(sequence.gaps(numbers, name), f"{form}, from the first to the last that arrived")


def load_trace(path: PathLike, lost: int = 1, sent: PathLike | None = None, ssrc: int | None = None) -> Trace:
    """As :func:`read_trace`, but it also tells how the file was read."""
    check_choice("lost", lost, (0, 1))
    file = local_path(path, "The trace")
    if holds_capture(file):
        if sent is not None:
            raise InputError(f"{file} is a capture, which is read alone. Leave channel.sent out.")
        return Trace(*capture_losses(file, ssrc))
    listed = None if sent is None else read_bytes(local_path(sent, "channel.sent"))
    data = read_bytes(file)
    if sent is None and _g192(data) is None:
        refuse_capacity(text_lines(data, file), file, lost)
    return parse_trace(data, file, lost, listed, ssrc)


def read_trace(
    path: PathLike, lost: int = 1, sent: PathLike | None = None, ssrc: int | None = None
) -> Tensor:
    """Read a loss trace: a flag for each packet, a G.192 pattern, or the numbers of the packets that arrived.

    Args:
        path: The file. Flags may be run together or stand apart, below any lines of header. A table needs a
            column headed ``lost``, ``received`` or ``seq``. Wireshark's exports and EvalVid's dumps are read too,
            and so is a pcap or pcapng capture of RTP.
        lost: The digit that marks a lost packet, unless the file says that 1 marks a received one.
        sent: The sender's list of packet numbers. Without it, losses at either end of such a list go unseen.
        ssrc: The RTP stream to take; by default the one with the most packets.

    Returns:
        bool ``(packets,)``, True where lost.
    """
    return torch.from_numpy(load_trace(path, lost, sent, ssrc).lost)

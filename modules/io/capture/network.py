"""From a capture's frames to what UDP and TCP carry."""

import ipaddress
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import dpkt

from framemend.io.capture.files import Record
from framemend.io.capture.tcp import Connection
from framemend.io.capture.turn import relayed
from framemend.io.mpeg.packets import is_transport_stream

MAX_CONNECTIONS, MAX_FRAGMENTED = 64, 64
"""The most TCP streams that are followed at once, and the most IP packets that wait for their fragments."""

# Link types, as tcpdump.org lists them: the bytes before the IP header, and the place of the EtherType.
_ETHERNET = 1
_BARE = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_COOKED = {113: (16, 14), 276: (20, 0)}
_UDP_HEADER, _IPV6_HEADER, _MAX_IP_BYTES = 8, 40, 65535


class Route(NamedTuple):
    """The addresses and ports between which data flows, and the channel if RTSP interleaves it."""

    source: bytes
    source_port: int
    target: bytes
    target_port: int
    channel: int | None = None

    def __str__(self) -> str:
        source, target = map(ipaddress.ip_address, (self.source, self.target))
        channel = "" if self.channel is None else f", channel {self.channel}"
        return f"{source} port {self.source_port} to {target} port {self.target_port}{channel}"


class Message(NamedTuple):
    """A packet out of UDP, TCP or TURN, or the text round the packets of RTSP.

    It is ``cut`` if the capture's snap length took its end.
    """

    route: Route
    data: bytes
    seconds: float
    cut: bool = False


def read_messages(frames: Iterable[Record], notes: list[str]) -> Iterator[Message]:
    """All other traffic is passed over."""
    connections: dict[Route, Connection] = {}
    fragments, unknown, cut_tcp = _Fragments(), set(), False
    seconds = 0.0

    def interleaved(route: Route, found: Iterable[tuple[int | None, bytes]]) -> Iterator[Message]:
        return (Message(route._replace(channel=channel), data, seconds) for channel, data in found)

    for link, frame, seconds in frames:
        if link != _ETHERNET and link not in _BARE and link not in _COOKED:
            unknown.add(link)
            continue
        try:
            packet = _ip_packet(link, frame)
            if packet is None or (found := fragments.segment(packet)) is None:
                continue
        except (dpkt.Error, ValueError, IndexError, AttributeError, TypeError, RecursionError, struct.error):
            continue  # dpkt raises all of these on malformed packets.
        segment, cut = found
        route = Route(packet.src, segment.sport, packet.dst, segment.dport)
        if isinstance(segment, dpkt.udp.UDP):
            size = segment.ulen - _UDP_HEADER
            data = segment.data[: max(size, 0)]
            yield Message(
                route, data if is_transport_stream(data) else relayed(data), seconds, len(data) < size
            )
            continue
        cut_tcp |= cut
        # The dictionary's order is that of the latest use, and the connection that was idle longest goes first.
        connection = connections[route] = connections.pop(route, Connection())
        yield from interleaved(route, connection.push(segment))
        if len(connections) > MAX_CONNECTIONS:
            idle = next(iter(connections))
            yield from interleaved(idle, connections.pop(idle).flush())
    for route, connection in connections.items():
        yield from interleaved(route, connection.flush())
    if cut_tcp:
        notes.append("The capture's snap length cut TCP packets short. Capture again with tcpdump -s 0.")
    if unknown:
        notes.append(
            f"Frames of link type {min(unknown)} cannot be read. Capture on Ethernet, any or loopback."
        )


def _ip_packet(link: int, frame: bytes) -> dpkt.ip.IP | dpkt.ip6.IP6 | None:
    if link in _BARE:
        data = frame[_BARE[link] :]
        return {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}.get(data[0] >> 4, lambda data: None)(data)
    if link in _COOKED:
        size, place = _COOKED[link]
        frame = bytes(12) + frame[place : place + 2] + frame[size:]
    layer = dpkt.ethernet.Ethernet(frame)
    while isinstance(layer, dpkt.Packet) and not isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
        layer = layer.data
    return layer if isinstance(layer, dpkt.Packet) else None


class _Fragments:
    """Puts fragmented UDP packets together again."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def segment(self, packet: dpkt.Packet) -> tuple[dpkt.udp.UDP | dpkt.tcp.TCP, bool] | None:
        """The UDP or TCP segment that a packet holds or completes, and whether its end is missing."""
        if isinstance(packet, dpkt.ip.IP):
            number, offset, more, size = packet.id, packet.offset, packet.mf, packet.len
        elif header := packet.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
            number, offset, more, size = header.id, header.frag_off, header.m_flag, 0
        else:
            number, offset, more, size = 0, 0, 0, _IPV6_HEADER + packet.plen
        if not offset and not more:
            known = isinstance(packet.data, dpkt.udp.UDP | dpkt.tcp.TCP)
            return (packet.data, len(packet) < size) if known else None
        if packet.p != dpkt.ip.IP_PROTO_UDP:
            return None
        key = packet.src, packet.dst, number
        parts = self._waiting.setdefault(key, {})
        parts[8 * offset] = bytes(packet.data), bool(more)
        if (
            len(self._waiting) > MAX_FRAGMENTED
            or sum(len(data) for data, _ in parts.values()) > _MAX_IP_BYTES
        ):
            del self._waiting[next(iter(self._waiting)) if len(self._waiting) > MAX_FRAGMENTED else key]
        whole = b""
        while len(whole) in parts and parts[len(whole)][0]:
            data, more = parts[len(whole)]
            whole += data
            if not more:
                self._waiting.pop(key, None)
                return dpkt.udp.UDP(whole), False
        return None

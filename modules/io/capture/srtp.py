"""Decrypting SRTP (RFC 3711) with a key that the user has. No message ever holds a key."""

import base64
import binascii
import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

from framemend.errors import InputError
from framemend.rtp.packet import RtpPacket, is_rtcp, parse_rtp, write_rtp

MAX_KEYS, MAX_SOURCES = 16, 128
"""Further keys are passed over, and further streams stay encrypted."""
MAX_ROLLOVERS, MAX_ATTEMPTS = 64, 4
"""A capture may start after the sequence numbers have wrapped so often. So many packets of a stream try that."""

_PROFILES = {
    30: ("AES128_CM_SHA1_80", "AES128_CM_SHA1_32"),
    28: ("AEAD_AES_128_GCM",),
    44: ("AEAD_AES_256_GCM",),
}
"""The suites for each length of a master key with its salt (RFC 4568, section 6.2, and RFC 7714, section 12)."""
_INLINE = re.compile(r"inline:([A-Za-z0-9+/]{1,128})")
_STEP = 1 << 13
"""A receiver surely follows the sequence numbers forwards by two such steps. It also takes packets so late."""


def parse_key(text: str) -> bytes:
    """A master key with its salt, in base64, in hexadecimal digits, or as a whole line ``a=crypto``."""
    text, forms = inline[1] if (inline := _INLINE.search(text)) else text.strip(), []
    with contextlib.suppress(ValueError):
        forms.append(bytes.fromhex(text))
    with contextlib.suppress(binascii.Error, ValueError):
        forms.append(base64.b64decode(text.partition("|")[0].rstrip("=") + "=="))
    if key := next((form for form in forms if len(form) in _PROFILES), None):
        return key
    raise InputError(
        "The SRTP key is not 28, 30 or 44 bytes long. Give the master key with its salt, in base64 or hexadecimal, "
        "for AES_CM_128 or AEAD_AES_GCM."
    )


def described_keys(text: str) -> Iterator[bytes]:
    """The keys in a session description, as far as they are of a known kind."""
    for inline in _INLINE.finditer(text):
        with contextlib.suppress(InputError):
            yield parse_key(inline[0])


class Decryption:
    """Finds the key and the suite of each stream by its authentication, and decrypts it. It serves one pass.

    Attributes:
        sessions: libsrtp's session for each SSRC that a key fits.
    """

    def __init__(self, keys: Iterable[bytes]) -> None:
        self._keys: list[bytes] = []
        self._attempts: Counter[int] = Counter()
        self.sessions: dict[int, Any] = {}
        self.learn(keys)

    def learn(self, keys: Iterable[bytes]) -> None:
        if new := [key for key in dict.fromkeys(keys) if key not in self._keys][: MAX_KEYS - len(self._keys)]:
            self._keys += new
            self._attempts.clear()

    def __call__(self, data: bytes) -> bytes | None:
        """The plain packet; the data itself if no key fits its stream; None if it is damaged or repeated."""
        if not self._keys:
            return data
        packet = parse_rtp(data)
        ssrc = packet.ssrc if packet else int.from_bytes(data[4:8]) if is_rtcp(data) else None
        if ssrc is None:
            return data
        if session := self.sessions.get(ssrc):
            with contextlib.suppress(_library().Error, ValueError):
                return session.unprotect(data) if packet else session.unprotect_rtcp(data)
        if packet and self._attempts[ssrc] < MAX_ATTEMPTS and len(self._attempts) <= MAX_SOURCES:
            self._attempts[ssrc] += 1
            if plain := self._open(packet, data):
                return plain
        return None if session or not packet else data

    def _open(self, packet: RtpPacket, data: bytes) -> bytes | None:
        srtp = _library()
        for key in self._keys:
            for profile in _PROFILES[len(key)]:
                for session in _sessions(srtp, key, getattr(srtp.Policy, f"SRTP_PROFILE_{profile}"), packet):
                    with contextlib.suppress(srtp.Error, ValueError):
                        plain = session.unprotect(data)
                        self.sessions[packet.ssrc], self._attempts[packet.ssrc] = session, 0
                        return plain
        return None


def _sessions(srtp: ModuleType, key: bytes, profile: int, packet: RtpPacket) -> Iterator[Any]:
    """A session that expects ``packet`` after no rollover of the sequence numbers, after one, and so on.

    pylibsrtp cannot set the count of rollovers, so the session is led there by packets that stay in this function.
    """
    policies = [
        srtp.Policy(key, kind, srtp_profile=profile)
        for kind in (srtp.Policy.SSRC_ANY_OUTBOUND, srtp.Policy.SSRC_ANY_INBOUND)
    ]
    policies[1].window_size = _STEP
    guide, session = map(srtp.Session, policies)
    yield session
    target = packet.sequence + (1 << 16)
    for number in range(packet.sequence % _STEP, target + (MAX_ROLLOVERS - 1 << 16) + 1, _STEP):
        if number == target:
            target += 1 << 16
            yield session
        else:
            session.unprotect(guide.protect(write_rtp(packet._replace(sequence=number, payload=b""))))


def _library() -> ModuleType:
    try:
        import pylibsrtp
    except ImportError:
        raise InputError(
            "SRTP is decrypted by pylibsrtp, which is not installed. In framemend's folder, run: pip install '.[srtp]'"
        ) from None
    return pylibsrtp

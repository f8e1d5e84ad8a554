"""What the name of a raw video file says about its size, pixel format, rate and colours."""

import re
from pathlib import Path

import av

from framemend.errors import InputError
from framemend.io.limits import NAMED_SIZES, Size, check_size

V_FIRST = {"yv12": "yuv420p", "yv16": "yuv422p", "yv24": "yuv444p"}
"""Planar formats that store V before U. FFmpeg has no names for them."""

FOURCC = {
    **dict.fromkeys(("i420", "iyuv", "yu12"), "yuv420p"),
    **dict.fromkeys(("uyvy", "2vuy", "hdyc"), "uyvy422"),
    **dict.fromkeys(("yuy2", "yuyv"), "yuyv422"),
    **dict.fromkeys(("y800", "grey"), "gray"),
    "yvyu": "yvyu422",
    "i010": "yuv420p10le",
}
"""FFmpeg's names for the four-character codes of cameras and capture cards."""

RAW_SUFFIXES = (".yuv", *(f".{name}" for name in (*FOURCC, *V_FIRST, "nv12", "nv21", "p010")))

_SIZE = re.compile(r"(?<!\d)(\d{2,6})[x\u00d7](\d{2,6})")
_NAMED_SIZE = re.compile(rf"(?<![a-z0-9])({'|'.join(NAMED_SIZES)})\d*(?![a-z0-9])")
_USUAL_RATES = r"15|20|23\.976|23\.98|24|25|29\.97|30|48|50|59\.94|60|100|120"
_CHROMA = re.compile(r"(yuv|i|p)?(400|42[02]|444)(p)?(?:(8|9|10|12|14|16)(?:b|bits?)?)?(le|be)?")
_DEPTH = re.compile(r"(\d\d?)(?:b(?:its?)?|(?=le|be))(le|be)?")
_JVET_RATE = re.compile(r"\dx\d+p?[-_]([1-9]\d{0,2}(?:\.\d+)?)[-_](?:8|10|12|16)[-_](?:601|709|2020)(?!\d)")
_LOOKS_LIKE_A_FORMAT = re.compile(
    r"(?:yuv|yvu|ycbcr|[ax]?(?:rgb|bgr|gbr))[ajpx]?\d.*|[ax]?(?:rgb|bgr|gbr)[apx]?|yvu|(?:nv|yv|xv|imc|gray)\d+[a-z]*"
    r"|(?=.*y)(?=.*u)(?=.*v)[ayuvx]{4}\d*|[ipvy][024](?:08|1[0126]|2[02]|44)[a-z]{0,2}|y(?:8|1[026]|4[124][bpt])"
    r"|4(?:00|1[01]|40)p?|4(?:2[02]|44)(?:p|sp|i)\w*|bayer|mono|luma|packed|semiplanar|tiled|interleaved"
)


def size_in_name(path: Path) -> Size:
    stem = path.stem.lower()
    sizes = {(int(width), int(height)) for width, height in _SIZE.findall(stem)}
    sizes = sizes or {NAMED_SIZES[word] for word in _NAMED_SIZE.findall(stem)}
    if len(sizes) == 1:
        return check_size(*sizes.pop(), f"The size in the name of {path}")
    raise InputError(
        f"{path} is raw video, and its name gives {'several sizes' if sizes else 'no size'}. "
        f"Give source.raw_size=WxH.{sizes_that_fit(path)}"
    )


def sizes_that_fit(path: Path) -> str:
    """A sentence for messages, or nothing."""
    length = path.stat().st_size
    fits = [f"{w}x{h}" for w, h in NAMED_SIZES.values() if length % (w * h * 3 // 2) == 0]
    return f" In 8-bit 4:2:0, its length fits {', '.join(fits)}." if fits else ""


def rate_in_name(path: Path) -> float | None:
    """As in ``30fps``, ``1920x1080_50`` or ``720p50``."""
    stem = path.stem.lower()
    rate = re.search(r"(?<![a-z0-9])([1-9]\d{0,2}(?:\.\d+)?)[-_]?(?:fps|hz)(?![a-z0-9])", stem) or re.search(
        rf"(?:\dx\d+(?:p?[-_@]|p)|(?:720|1080|2160)p)({_USUAL_RATES})p?(?![^-_])", stem
    )
    rate = rate or _JVET_RATE.search(stem)
    return float(rate[1]) if rate else None


def matrix_in_name(path: Path) -> str | None:
    """The colour matrix, as the JVET's sequences name it."""
    _, after = _words(path)
    found = (re.fullmatch("(?:bt|rec|ct)?(709|2020)", word) for word in reversed(after))
    return next((f"bt{match[1]}" for match in found if match), None)


def ffmpeg_format(word: str) -> str | None:
    """FFmpeg's name for a pixel format or a four-character code, if it has one."""
    try:
        return av.VideoFormat(FOURCC.get(word, word)).name
    except ValueError:
        return None


def _words(path: Path) -> tuple[list[str], list[str]]:
    """The words before the size, which make the title, and those after it."""
    name = re.sub(r"(?<=\d)[-_ ](?=bits?(?![a-z]))", "", path.name.lower().removesuffix(".yuv"))
    name = re.sub(r"(?<!\d)4[-_.:]([024])[-_.:]([024])(?!\d)", r"4\1\2", name)
    # A format may be joined to the word before it, as in "foremanYV12".
    name = re.sub(r"(?<=[a-z0-9])(?=yv12|nv12|nv21|uyvy|yuy2|yuyv|yuvj?4\d\d)", " ", name)
    size = _SIZE.search(name) or _NAMED_SIZE.search(name)
    before, after = (name[: size.start()], name[size.end() :]) if size else ("", name)
    return re.findall("[a-z0-9]+", before), re.findall("[a-z0-9]+", after)


def _bare_depth(after: list[str]) -> set[int]:
    """The depth of a name such as ``1920x1080_60_10_709_420``: it adjoins the rate, the matrix or the chroma format."""
    padded = ["", *after, ""]
    return {
        int(word)
        for left, word, right in zip(padded, after, padded[2:], strict=False)
        if word in ("8", "10", "12", "16")
        and right != "fps"
        and (
            re.fullmatch(rf"p?(?:{_USUAL_RATES})p?|\d+fps", left)
            or right in ("601", "709", "2020")
            or any(map(_CHROMA.fullmatch, (left, right)))
        )
    }


def format_in_name(path: Path) -> str:
    """FFmpeg's name for the pixel format, or one of ``V_FIRST``. A name that gives none means ``yuv420p``."""
    before, after = _words(path)
    depths = {int(match[1]) for word in before + after if (match := _DEPTH.fullmatch(word))}
    depths = depths or _bare_depth(after)
    whole, chromas, order = set(), set(), "be" if "be" in after else "le"

    def refuse(cause: str) -> InputError:
        return InputError(
            f"The name of {path} {cause}. Give source.raw_format, such as yuv420p, yuv420p10le, nv12 or gray."
        )

    for word in before + after:
        # A bare 400 may as well count frames or kilobits, and a title may have a colour in it.
        doubtful = (word == "400" and not depths) or (word in ("gray", "grey") and word in before)
        if (chroma := _CHROMA.fullmatch("i420" if word in ("iyuv", "yu12") else word)) and not doubtful:
            chromas.add(chroma[2])
            depths |= {int(chroma[4])} if chroma[4] else set()
            order = chroma[5] or order
        elif depth := _DEPTH.fullmatch(word):
            order = depth[2] or order
        elif doubtful or not (known := word if word in V_FIRST else ffmpeg_format(word)):
            if doubtful or _LOOKS_LIKE_A_FORMAT.fullmatch(word):
                raise refuse(f"has the word {word!r}, which may be a pixel format but is not understood")
        elif known in V_FIRST or av.VideoFormat(known).components:
            whole.add(known)
    if max(len(whole), len(chromas), len(depths)) > 1:
        raise refuse("gives several pixel formats")
    if whole:
        name = whole.pop()
        luma, *others = av.VideoFormat(V_FIRST.get(name, name), 4, 4).components
        own = (
            {(2, 2): "420", (2, 4): "422", (4, 4): "444"}.get((others[0].width, others[0].height))
            if others
            else "400"
        )
        if chromas - {own} or depths - {luma.bits, 8 * -(-luma.bits // 8)}:
            raise refuse("gives several pixel formats")
        return name
    chroma_name, bits = next(iter(chromas), "420"), next(iter(depths), 8)
    name = ("gray" if chroma_name == "400" else f"yuv{chroma_name}p") + (
        "" if bits == 8 else f"{bits}{order}"
    )
    if not ffmpeg_format(name):
        raise refuse(f"gives a depth of {bits} bits, which is not understood")
    return name

"""Writing pictures exactly as they are."""

from fractions import Fraction
from pathlib import Path

from PIL import Image
from torch import Tensor

from framemend.types import Frame, VideoInfo


def append_y4m(path: Path, number: int, frame: Frame, info: VideoInfo) -> None:
    """Add a batch of one, at its true size. Frame 0 begins the file anew."""
    if number == 0:
        rate = Fraction(info.fps).limit_denominator(1001) or Fraction(1, 1001)
        levels = "FULL" if info.full_range else "LIMITED"
        tags = f"F{rate.numerator}:{rate.denominator} Ip C420mpeg2 XCOLORRANGE={levels}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"YUV4MPEG2 W{info.width} H{info.height} {tags}\n", "ascii", newline="")
    with path.open("ab") as file:
        file.write(b"FRAME\n")
        for plane in frame.crop(info.height, info.width):
            file.write(plane.numpy().tobytes())


def write_png(folder: Path, number: int, pixels: Tensor) -> None:
    """Write uint8 ``(height, width)`` or RGB ``(height, width, 3)``, numbered as DAVIS and YouTube-VOS do."""
    folder.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels.contiguous().numpy()).save(folder / f"{number:05}.png", compress_level=1)

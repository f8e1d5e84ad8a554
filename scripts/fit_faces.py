"""Fit the robust tracker's templates to a folder of clips, whose faces OpenCV's Haar cascades label.

python -m framemend.scripts.fit_faces data/train modules/roi/face_templates.safetensors
"""

import argparse
import importlib
from pathlib import Path

from safetensors.torch import save_file

from framemend.io import open_clip
from framemend.roi.detector import Face
from framemend.roi.fit import Example, fit_templates

_PICTURES = 60
"""About as many are taken from each clip."""


def label(path: Path) -> list[Example]:
    """Pictures from all over a clip. A face is what two cascades agree on; what any one sees is doubtful."""
    cv2 = importlib.import_module("cv2")
    names = "frontalface_default", "frontalface_alt2", "profileface"
    default, second, profile = (
        cv2.CascadeClassifier(f"{cv2.data.haarcascades}haarcascade_{n}.xml") for n in names
    )
    whole = open_clip(path)
    scale = 288 / whole.info.height
    clip = open_clip(
        path, step=max(1, whole.length // _PICTURES), size=(round(whole.info.width * scale), 288)
    )
    examples = []
    for item in clip:
        luma = item.frame.y[0, :, : clip.info.width].contiguous()
        found = [
            [
                Face(abs(edge - x - side / 2), y + side / 2, side, 0)
                for x, y, side, _ in (
                    map(float, box) for box in cascade.detectMultiScale(plane.numpy(), 1.1, 3)
                )
            ]
            for cascade, plane, edge in (
                (default, luma, 0),
                (second, luma, 0),
                (profile, luma, 0),
                (profile, luma.flip(1), clip.info.width),
            )
        ]
        faces = [
            Face((a.x + b.x) / 2, (a.y + b.y) / 2, (a.side + b.side) / 2, 0)
            for a in found[0]
            for b in found[1]
            if a.overlaps(b) and 0.75 < a.side / b.side < 1.33 and a.side >= 28
        ]
        examples.append(Example(luma, faces, [face for some in found for face in some]))
    # Heads stay in their places, also while they are turned too far for any cascade.
    seats = [face for example in examples for face in example.faces]
    return [example._replace(doubtful=example.doubtful + seats) for example in examples]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, help="a folder of videos, some with faces")
    parser.add_argument("out", type=Path, help="the file to write, which roi.templates then names")
    arguments = parser.parse_args()
    save_file(fit_templates([label(path) for path in sorted(arguments.clips.iterdir())]), arguments.out)


if __name__ == "__main__":
    main()

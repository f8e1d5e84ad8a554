"""What release 0.1 trained. The files in stored/ were made by that release."""

from pathlib import Path

import numpy as np
import torch

from framemend import Frame, Motion
from framemend.learned import LearnedConcealer
from framemend.ops.loop import ConcealmentLoop

STORED = Path(__file__).with_name("stored")


def test_released_weights_give_the_same_pictures():
    stored = {name: torch.from_numpy(array) for name, array in np.load(STORED / "pictures.npz").items()}
    clip = Frame(*(stored[name] for name in "yuv"))
    loop = ConcealmentLoop(LearnedConcealer(STORED / "weights.safetensors", width=4, depth=1))
    for time, (lost, vectors) in enumerate(zip(stored["lost"], stored["vectors"], strict=True)):
        concealed = loop.step(clip.select(time), lost, Motion(vectors, torch.ones(1, 6, 8, dtype=torch.bool)))
        for name in "yuv":
            assert torch.equal(getattr(concealed, name)[0], stored[f"concealed_{name}"][time])

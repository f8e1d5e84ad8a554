"""ProPainter's three networks as one model.

The calls follow sczhou/ProPainter: scripts/evaluate_propainter.py and model/propainter.py at c92d603.
"""

from typing import Any

import torch
from torch import Tensor, nn

from framemend.errors import InputError, check_range
from framemend.io.limits import PathLike, local_path
from framemend.learned.adapters.loading import load_model
from framemend.learned.adapters.weights import warn_of_unsafe_unpickler


class ProPainter(nn.Module):
    """Finds the optical flow, completes it in the holes, moves pixels along it, and inpaints what is left.

    The authors find the flow on undamaged frames. A receiver has none, so here it is found on concealed ones.

    Args:
        folder: A copy of the authors' repository, with their three files in ``weights/``.
        iterations: Of RAFT.

    Shape:
        - Input: frames ``(batch, time, 3, height, width)`` in [-1, 1]; masks with one channel, 1 where missing;
          and how many of the first frames are consecutive.
        - Output: those frames.
    """

    loads_weights = takes_local_frames = True

    def __init__(self, folder: PathLike | None = None, iterations: int = 20) -> None:
        super().__init__()
        if folder is None:
            raise InputError(
                "ProPainter needs the authors' code and weights. Give their folder as arguments.folder."
            )
        check_range("iterations", iterations, 1, 1000, whole=True)
        root = local_path(folder, "folder")
        code, weights = root / "model", root / "weights"
        raft = {"model_path": str(local_path(weights / "raft-things.pth", "weights")), "device": "cpu"}
        warn_of_unsafe_unpickler(raft["model_path"])  # The authors' code reads this file itself.
        self.flow = load_model(f"{code / 'modules' / 'flow_comp_raft.py'}:RAFT_bi", arguments=raft)
        self.completion = load_model(
            f"{code / 'recurrent_flow_completion.py'}:RecurrentFlowCompleteNet",
            weights / "recurrent_flow_completion.pth",
        )
        self.generator = load_model(f"{code / 'propainter.py'}:InpaintGenerator", weights / "ProPainter.pth")
        self.iterations = iterations

    def forward(self, frames: Tensor, masks: Tensor, local: int) -> Tensor:
        if local == 1:  # Flow needs two frames.
            return self(*(torch.cat([x[:, :1], x], 1) for x in (frames, masks)), 2)[:, :1]
        completion: Any = self.completion
        generator: Any = self.generator
        near = frames[:, :local].contiguous()
        holes = masks[:, :local].contiguous()
        masked = frames * (1 - masks)
        flows = self.flow(near, iters=self.iterations)
        flows = completion.combine_flow(flows, completion.forward_bidirect_flow(flows, holes)[0], holes)
        moved, left = generator.img_propagation(masked[:, :local].contiguous(), flows, holes, "nearest")
        pictures = torch.cat([masked[:, :local] + moved.view_as(near) * holes, masked[:, local:]], 1)
        return generator(
            pictures, flows, masks.contiguous(), torch.cat([left.view_as(holes), masks[:, local:]], 1), local
        )

"""The Triton kernels of motion compensation and of the encoder's refinement, with no GPU."""

import importlib
import os
import subprocess
import sys

import pytest

triton = pytest.importorskip("triton")

INTERPRETED = """
import torch
from framemend.codec.block import refinement, refinement_triton
from framemend.ops import motion, motion_triton

torch.manual_seed(0)
noise = lambda *shape: torch.randint(256, shape, dtype=torch.uint8)
moves = lambda *shape: torch.randint(-70, 70, (*shape, 2), dtype=torch.int16)
planes = lambda: [noise(2, 32, 32), noise(2, 16, 16), noise(2, 16, 16)]
where, luma = noise(2, 2, 2) > 80, (noise(1, 32, 32), noise(2, 32, 32))
for kernel, op, arguments in (
    (motion_triton.compensate, motion._compensate, (moves(1, 2, 2), planes(), [], where)),
    (motion_triton.compensate, motion._compensate, (moves(2, 2, 2), planes(), planes(), where)),
    (motion_triton.candidate_costs, motion._candidate_costs, (*luma, moves(2, 2, 2, 2), where)),
    (refinement_triton.refine, refinement.refine, (*luma, moves(2, 2, 2), moves(2, 2, 2), [1], 60)),
):
    torch.testing.assert_close(kernel(*arguments), op.reference(*arguments), rtol=0, atol=0)
"""


def test_the_kernels_are_exact_in_the_interpreter():
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run(
        [sys.executable, "-c", INTERPRETED], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("capability", [80, 90])
@pytest.mark.parametrize(
    ("module", "name", "types"),
    [
        ("ops.motion_triton", "compensate_kernel", "*i16 *i1 *i16" + " *u8" * 6 + " i32" * 3),
        ("ops.motion_triton", "costs_kernel", "*u8 *u8 *i16 *i1 *i16 *i32" + " i32" * 3),
        ("codec.block.refinement_triton", "refine_kernel", "*u8 *u8 *i16 *i16 *i16 *i16 *i32" + " i32" * 6),
    ],
    ids=["compensate", "costs", "refine"],
)
def test_the_kernels_compile(module, name, types, capability):
    from triton.backends.compiler import GPUTarget

    kernel = getattr(importlib.import_module(f"framemend.{module}"), name)
    source = triton.compiler.ASTSource(kernel, dict(zip(kernel.arg_names, types.split(), strict=True)))
    assert f"sm_{capability}" in triton.compile(source, target=GPUTarget("cuda", capability, 32)).asm["ptx"]

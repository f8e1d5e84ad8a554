"""The Triton kernels of motion, its prediction and repair, bilinear concealment and our network, with no GPU."""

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
    (refinement_triton.refine, refinement.refine, (*luma, moves(2, 2, 2), moves(2, 2, 2), [1], 60, 21000)),
):
    torch.testing.assert_close(kernel(*arguments), op.reference(*arguments), rtol=0, atol=0)
"""

CONCEALING = """
import torch
from framemend.conceal import bilinear, bilinear_triton
from framemend.conceal.multi_hypothesis import prediction, repair, repair_triton, vectors, vectors_triton
from framemend.learned.network import features, corrections, kernels_triton, render

for kernel, op, arguments in (
    *((vectors_triton.predict_slots, prediction._predict_slots, prediction.sample(i, 8)) for i in (True, False)),
    *((vectors_triton.list_candidates, vectors._list_candidates, vectors.sample(i, 8)) for i in (True, False)),
    (repair_triton.find_heirs, repair._find_heirs, repair.heirs_sample()),
    (repair_triton.pass_on, repair._pass_on, repair.passing_sample()),
    (bilinear_triton.interpolate, bilinear._interpolate, bilinear.sample()),
    (kernels_triton.gather_features, features.gather_features, features.sample()),
    (kernels_triton.make_corrections, corrections.make_corrections, corrections.sample()),
    (kernels_triton.render, render.render, render.sample()),
):
    for implementation in kernel, op:
        torch.testing.assert_close(implementation(*arguments), op.reference(*arguments), rtol=0, atol=0)
"""

HYPOTHESES = "conceal.multi_hypothesis."
KERNELS = {
    "ops.motion_triton.compensate_kernel": ("*i16 *i1 *i16" + " *u8" * 6 + " i32" * 3, {}),
    "ops.motion_triton.costs_kernel": ("*u8 *u8 *i16 *i1 *i16 *i32" + " i32" * 3, {}),
    "codec.block.refinement_triton.refine_kernel": ("*u8 *u8 *i16 *i16 *i16 *i16 *i32" + " i32" * 7, {}),
    "conceal.bilinear_triton.bilinear_kernel": ("*u8 *u8 *i1 *u8 i32 i32", {"size": 16, "reach": 128}),
    "learned.network.kernels_triton.features_kernel": ("*u8 *u8 *i16 *i32 *i32 *i32 *i8 *i8", {}),
    "learned.network.kernels_triton.corrections_kernel": ("*i16 *i32 *i16 *i8", {}),
    "learned.network.kernels_triton.render_kernel": ("*i32 *i8 *i16 *u8 *i16 *i32", {}),
    HYPOTHESES + "vectors_triton.prediction_kernel": (
        "*i64 *i64 *i1 *i64 *i64 *i1 *i64"
        + " *i16 *i1 i32 i32" * 3
        + " *i64 *i1 *i64 *i64 *i64"
        + " i32" * 4,
        {"informed": True},
    ),
    HYPOTHESES + "vectors_triton.list_kernel": (
        "*i32 *i64 *i64 *i1 *i64 *i64 *i1 *i64 *i1 *i64 *i64 *i64",
        {"informed": True},
    ),
    HYPOTHESES + "repair_triton.heirs_kernel": ("*i1 *i16 *i1 *u8 *u8 *u8 *i16 *i1 *i1 i32 i32", {}),
    HYPOTHESES + "repair_triton.passing_kernel": ("*i1 *i16 *i16" + " *u8" * 12 + " i32 i32", {}),
}


@pytest.mark.parametrize("code", [INTERPRETED, CONCEALING], ids=["motion", "concealing"])
def test_the_kernels_are_exact_in_the_interpreter(code):
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("capability", [80, 90])
@pytest.mark.parametrize("path", KERNELS, ids=lambda path: path.rpartition(".")[2])
def test_the_kernels_compile(path, capability):
    from triton.backends.compiler import GPUTarget

    (module, _, name), (types, constants) = path.rpartition("."), KERNELS[path]
    kernel = getattr(importlib.import_module(f"framemend.{module}"), name)
    signature = dict(zip(kernel.arg_names, types.split() + ["constexpr"] * len(constants), strict=True))
    source = triton.compiler.ASTSource(kernel, signature, constants)
    assert f"sm_{capability}" in triton.compile(source, target=GPUTarget("cuda", capability, 32)).asm["ptx"]

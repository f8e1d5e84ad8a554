"""The Triton kernels with no GPU: their bits in the interpreter, and what Triton would compile for real calls."""

import os
import subprocess
import sys
from collections import defaultdict

import pytest
import torch

from framemend.bench.kernels import real_calls
from framemend.ops.dispatch import OPS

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

wide = torch.randint(256, (2, 1, 8, 320), dtype=torch.uint8)
for kernel, op, arguments in (
    *((vectors_triton.predict_slots, prediction._predict_slots, prediction.sample(i, 8)) for i in (True, False)),
    *((vectors_triton.list_candidates, vectors._list_candidates, vectors.sample(i, 8)) for i in (True, False)),
    (repair_triton.find_heirs, repair._find_heirs, repair.heirs_sample()),
    (repair_triton.pass_on, repair._pass_on, repair.passing_sample()),
    *((bilinear_triton.interpolate, bilinear._interpolate, bilinear.sample(size)) for size in (8, 16)),
    (bilinear_triton.interpolate, bilinear._interpolate, (*wide, torch.arange(40).view(1, 1, 40) % 37 > 1)),
    (kernels_triton.gather_features, features.gather_features, features.sample()),
    (kernels_triton.make_corrections, corrections.make_corrections, corrections.sample()),
    (kernels_triton.render, render.render, render.sample()),
):
    for implementation in kernel, op:
        torch.testing.assert_close(implementation(*arguments), op.reference(*arguments), rtol=0, atol=0)
"""


@pytest.mark.parametrize("code", [INTERPRETED, CONCEALING], ids=["motion", "concealing"])
def test_the_kernels_are_exact_in_the_interpreter(code):
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.fixture(scope="module")
def calls():
    """Real calls at two sizes, of which one has 16 macroblocks in a row and the other a single row."""
    return [call for size in ("256x64", "80x16") for call in real_calls(torch.device("cpu"), size).items()]


def intercepted(op, arguments, monkeypatch):
    """Each kernel that the operation launches, with its arguments and its options."""
    found = []
    monkeypatch.setattr(
        triton.runtime.JITFunction,
        "run",
        lambda kernel, *given, grid, warmup, **options: found.append((kernel, given, options)),
    )
    # A GPU computes in float32 what a CPU computes in float64.
    op.load()(*(a.float() if getattr(a, "dtype", None) == torch.float64 else a for a in arguments))
    return found


def launches(op, arguments, monkeypatch):
    """Each kernel that the operation launches, with all that Triton compiles anew for."""
    from triton.backends.compiler import GPUTarget
    from triton.compiler import make_backend
    from triton.runtime.jit import create_function_from_signature

    backend, found = make_backend(GPUTarget("cuda", 80, 32)), set()
    for kernel, given, options in intercepted(op, arguments, monkeypatch):
        bind = create_function_from_signature(kernel.signature, kernel.params, backend)
        found.add((kernel, tuple(bind(*given, **options)[1]), tuple(options.items())))
    return found


def test_the_suite_of_kernels_reaches_every_operation(calls):
    assert {op.name for (op, _), _ in calls} == set(OPS)


def test_real_calls_launch_only_what_their_check_has_launched(calls, monkeypatch):
    for (op, variant), arguments in calls:
        if op.has_kernel("cuda"):
            checked = launches(op, op.sample(*variant), monkeypatch)
            assert checked
            assert launches(op, arguments, monkeypatch) == checked, op.name


def test_no_kernel_is_specialised_on_a_number_that_changes(calls, monkeypatch):
    seen = defaultdict(set)
    for (op, variant), real in calls:
        for arguments in (real, op.sample(*variant)) if op.has_kernel("cuda") else ():
            for kernel, given, _ in intercepted(op, arguments, monkeypatch):
                for parameter, value in zip(kernel.params, given, strict=False):
                    if isinstance(value, int) and not parameter.do_not_specialize:
                        seen[op.name, variant, parameter.name].add(value)
    assert seen
    assert not {key: values for key, values in seen.items() if len(values) > 1}


@pytest.mark.parametrize("capability", [80, 90])
def test_every_variant_compiles(calls, capability, monkeypatch):
    from triton.backends.compiler import GPUTarget

    variants = {key for key, _ in calls if key[0].has_kernel("cuda")}
    found = {own for op, variant in variants for own in launches(op, op.sample(*variant), monkeypatch)}
    assert len({kernel for kernel, *_ in found}) == sum(op.has_kernel("cuda") for op in OPS.values())
    for kernel, parameters, options in found:
        named = dict(zip(kernel.arg_names, parameters, strict=True))
        constants = {name: value for name, (kind, value) in named.items() if kind == "constexpr"}
        source = triton.compiler.ASTSource(kernel, {name: own[0] for name, own in named.items()}, constants)
        ptx = triton.compile(source, GPUTarget("cuda", capability, 32), dict(options)).asm["ptx"]
        assert f"sm_{capability}" in ptx
        # A fused multiply-add rounds once where the reference rounds twice.
        assert "pursue" not in kernel.__name__ or "fma." not in ptx

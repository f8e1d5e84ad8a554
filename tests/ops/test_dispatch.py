"""The kernels that this machine would not choose by itself, and the check that guards them."""

import os
import subprocess
import sys

import pytest
import torch

from framemend.ops import SadMatcher, motion, sad
from framemend.ops.dispatch import lazily

AGREES = """
import torch
from framemend.ops import sad, sad_cpu
noise = lambda *shape: torch.randint(256, shape, dtype=torch.uint8)
torch.manual_seed(0)
"""


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


def test_the_search_is_exact_without_x86_vector_instructions(tmp_path):
    code = """
from framemend.ops import simd
simd._x86_sad = lambda context, lanes: None
arguments = noise(1, 32, 80), noise(1, 38, 86), sad._ranking(7, 7)[0], 16
assert torch.equal(sad.full_search(*arguments), sad.full_search.reference(*arguments))
"""
    run_python(AGREES + code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))


def test_the_triton_kernels_are_exact_in_the_interpreter():
    pytest.importorskip("triton")
    code = """
from framemend.ops import sad_triton
pair = noise(2, 5, 6), noise(2, 23, 21)
assert torch.equal(sad_triton.sad_volume(*pair), sad.sad_volume.reference(*pair))
arguments = noise(2, 8, 12), noise(2, 24, 28), sad._ranking(17, 17)[0], 4
assert torch.equal(sad_triton.full_search(*arguments, 24), sad.full_search.reference(*arguments))
"""
    run_python(AGREES + code, TRITON_INTERPRET="1")


@pytest.mark.parametrize("capability", [80, 90])
def test_the_triton_kernels_compile(capability):
    triton = pytest.importorskip("triton")
    from triton.backends.compiler import GPUTarget

    from framemend.ops.sad_triton import search_kernel, volume_kernel

    for kernel, types, constants in (
        (volume_kernel, "*u8 *u8 *i32 i32 i32", {"H": 16, "W": 16, "LANES": 256}),
        (search_kernel, "*u8 *u8 *i64 *i64 i32 i32 i32", {"B": 16, "SHIFT": 24, "LANES": 256}),
    ):
        signature = dict(zip(kernel.arg_names, types.split() + ["constexpr"] * 3, strict=True))
        source = triton.compiler.ASTSource(kernel, signature, constants)
        assert (
            f"sm_{capability}" in triton.compile(source, target=GPUTarget("cuda", capability, 32)).asm["ptx"]
        )


def test_a_kernel_that_is_wrong_or_broken_gives_way_with_a_warning():
    op, cpu = sad.sad_volume, torch.device("cpu")
    sample = torch.ones(1, 2, 2, dtype=torch.uint8), torch.zeros(1, 3, 3, dtype=torch.uint8)
    assert op.verified(lambda: sad.unfold_sad, sample, cpu) is sad.unfold_sad
    for load in (lambda: lambda *pair: sad.unfold_sad(*pair) + 1, lambda: 1 / 0):
        with pytest.warns(RuntimeWarning, match="using plain torch"):
            assert op.verified(load, sample, cpu) is op.reference


def test_a_kernel_is_checked_with_the_tensors_of_its_lists_on_its_device():
    devices = []

    def kernel(vectors, reference, base, where):
        devices.extend(tensor.device.type for tensor in (vectors, *reference, where))

    sample = torch.zeros(1), [torch.zeros(1)] * 3, [], torch.zeros(1)
    with pytest.warns(RuntimeWarning):
        motion._compensate.verified(lambda: kernel, sample, torch.device("meta"))
    assert devices == ["meta"] * 5


def test_a_lazy_kernel_gets_contiguous_tensors_and_then_its_constants(monkeypatch):
    monkeypatch.setattr(sad, "echo", lambda *arguments: arguments, raising=False)
    turned = torch.arange(6).view(2, 3).T
    alone, (listed,), *others = lazily("framemend.ops.sad", "echo", 7)()(turned, [turned], [1, 2])
    assert all(tensor.is_contiguous() and tensor.equal(turned) for tensor in (alone, listed))
    assert others == [[1, 2], 7]


def test_tracing_sees_the_custom_op():
    pictures = torch.randint(
        256, (2, 1, 16, 32), dtype=torch.uint8, generator=torch.Generator().manual_seed(0)
    )
    matcher = SadMatcher(search_range=2)
    program = torch.export.export(matcher, tuple(pictures))
    assert "framemend.full_search" in str(program.graph)
    assert torch.equal(program.module()(*pictures)[0], matcher(*pictures).vectors)

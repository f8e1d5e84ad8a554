"""The kernels that this machine would not choose by itself, and the check that guards them."""

import os
import subprocess
import sys

import pytest
import torch
from torch import Tensor

import framemend
from framemend.errors import KernelWarning
from framemend.ops import SadMatcher, motion, sad
from framemend.ops.dispatch import OPS, FastOp, fallbacks, last_flag, lazily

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


@pytest.fixture
def op(monkeypatch):
    """An operation whose failures are forgotten after the test."""
    monkeypatch.setattr(sad.sad_volume, "failures", {})
    return sad.sad_volume


SAMPLE, CPU = (
    (torch.ones(1, 2, 2, dtype=torch.uint8), torch.zeros(1, 3, 3, dtype=torch.uint8)),
    torch.device("cpu"),
)


def test_a_kernel_that_is_wrong_or_broken_gives_way_with_a_warning(op):
    assert op.verified(lambda: sad.unfold_sad, SAMPLE, CPU) is sad.unfold_sad
    assert not fallbacks(CPU)
    for load in (lambda: lambda *pair: sad.unfold_sad(*pair) + 1, lambda: 1 / 0):
        with pytest.warns(RuntimeWarning, match="using plain torch"):
            assert op.verified(load, SAMPLE, CPU) is op.reference


def test_a_fallback_is_an_error_in_these_tests_and_in_their_subprocesses(op):
    with pytest.raises(KernelWarning):
        op.verified(lambda: 1 / 0, SAMPLE, CPU)
    with pytest.raises(AssertionError, match="KernelWarning: The cuda kernel of sad_volume"):
        run_python(AGREES + "sad.sad_volume.verified(lambda: 1 / 0, (), torch.device('cuda'))")


def test_a_run_records_a_fallback(op, tmp_path):
    with pytest.warns(KernelWarning):
        op.verified(lambda: 1 / 0, SAMPLE, CPU)
    framemend.run(f"source.size=64x48 source.frames=2 only=copy loss_rate=0.3 device=cpu out={tmp_path}")
    assert any("sad_volume failed its check" in note for note in framemend.Results.load(tmp_path).notes)


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError(),
        RuntimeError("Triton Error [CUDA]: out of memory"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cuFFT error: CUFFT_ALLOC_FAILED"),
        RuntimeError("cusolver error: CUSOLVER_STATUS_ALLOC_FAILED"),
    ],
)
def test_a_lack_of_memory_switches_no_kernel_off(error, monkeypatch):
    @FastOp
    def scaled_for_a_test(values: Tensor, twice: bool) -> Tensor:
        return values * (1 + twice)

    def kernel(values, twice, /):
        seen.append(twice)
        if len(seen) == 1:
            raise error
        return values * (1 + twice)

    op, seen, values = OPS.pop("scaled_for_a_test"), [], torch.arange(3)
    monkeypatch.setattr(op, "_register", lambda _, implementation: op._kernels.update(cpu=implementation))
    op.cuda(lambda: kernel, lambda twice: (torch.ones(2), twice), last_flag)
    with pytest.raises(type(error)):
        op(values, True)
    assert op(twice=True, values=values).tolist() == op(values, twice=True).tolist() == [0, 2, 4]
    assert op(values, False).tolist() == [0, 1, 2]
    # The failed check, its repetition and two calls; then the other variant's check and call.
    assert seen == [True] * 4 + [False] * 2


def test_a_kernel_is_checked_with_the_tensors_of_its_lists_on_its_device(monkeypatch):
    monkeypatch.setattr(motion._compensate, "failures", {})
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
    shifted, _ = lazily("framemend.ops.sad", "echo", 7)()(torch.arange(4, dtype=torch.uint8)[1:])
    assert shifted.data_ptr() % 16 == 0
    assert shifted.tolist() == [1, 2, 3]


def test_tracing_sees_the_custom_op():
    pictures = torch.randint(
        256, (2, 1, 16, 32), dtype=torch.uint8, generator=torch.Generator().manual_seed(0)
    )
    matcher = SadMatcher(search_range=2)
    program = torch.export.export(matcher, tuple(pictures))
    assert "framemend.full_search" in str(program.graph)
    assert torch.equal(program.module()(*pictures)[0], matcher(*pictures).vectors)

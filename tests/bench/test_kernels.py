"""The command that a GPU's owner runs first."""

import pytest
import torch

from framemend.bench import kernels
from framemend.bench.stand_in import stand_in_cuda
from framemend.ops import patches, sad
from framemend.ops.dispatch import each_tensor
from framemend.scripts import bench


@pytest.fixture(autouse=True)
def two_calls(monkeypatch):
    def calls(device):
        samples = {(op, ()): op.sample() for op in (patches.cut_patches, sad.sad_volume)}
        return {
            key: tuple(each_tensor(lambda own: own.to(device), sample)) for key, sample in samples.items()
        }

    monkeypatch.setattr(kernels, "real_calls", calls)
    monkeypatch.setenv("COLUMNS", "200")


def rows(output):
    return {line.split()[0]: line.split() for line in output.splitlines() if line.endswith(("pass", "FAIL"))}


def test_a_gpu_gets_a_verdict_both_times_and_the_versions(command):
    with stand_in_cuda():
        status, output, _ = command(bench, "only=kernels", "repeats=1")
    assert status == 0
    assert all(
        text in output for text in ("cuda:0", "stand-in", f"torch {torch.__version__.partition('+')[0]}")
    )
    assert [(row.count("ms"), row[-1]) for row in rows(output).values()] == [(2, "pass")] * 2


@pytest.mark.parametrize("kernel", [lambda *pair: sad.unfold_sad(*pair) + 1, lambda *pair: 1 / 0])
def test_a_wrong_or_broken_kernel_fails_the_command(command, monkeypatch, kernel):
    monkeypatch.setitem(sad.sad_volume._kernels, "cpu", kernel)
    status, output, errors = command(bench, "only=kernels", "repeats=1", "device=cpu")
    assert status == 2
    assert {name: row[-1] for name, row in rows(output).items()} == {
        "cut_patches": "pass",
        "sad_volume": "FAIL",
    }
    assert "1 of 2 checks failed" in errors

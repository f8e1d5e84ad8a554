"""The warning that a torch before 2.10 can be made to run code by a pickle."""

import warnings
from pathlib import Path

import pytest
import torch
from torch.torch_version import TorchVersion

from framemend.learned import load_model
from framemend.learned.adapters.weights import read_tensors
from framemend.learned.training.session import Checkpoint

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize(("version", "unsafe"), [("2.9.1+cpu", True), ("2.10.0+cu128", False)])
def test_each_reader_of_pickles_warns_on_an_unsafe_torch(monkeypatch, tmp_path, version, unsafe):
    torch.export.save(torch.export.export(torch.nn.Linear(1, 1), (torch.ones(2, 1),)), tmp_path / "model.pt2")
    monkeypatch.setattr(torch, "__version__", TorchVersion(version))
    for read, path, is_pickle in (
        (read_tensors, STORED / "checkpoint.pt", True),
        (Checkpoint.read, STORED / "checkpoint.pt", True),
        (load_model, tmp_path / "model.pt2", True),
        (read_tensors, STORED / "weights.safetensors", False),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert read(path)
        told = [str(own.message) for own in caught if "CVE-2026-24747" in str(own.message)]
        assert [str(path) in message for message in told] == [True] * (unsafe and is_pickle)

"""Submitit's launcher for this machine hides all GPUs from its jobs, unless it is told how many each may have."""

import os
from typing import Any

_VISIBLE, _KEPT = "CUDA_VISIBLE_DEVICES", "FRAMEMEND_CUDA_VISIBLE_DEVICES"


def runs_locally() -> bool:
    """Whether this process is a job of that launcher, which starts all its jobs at once."""
    return os.environ.get("SUBMITIT_EXECUTOR") == "local"


def remember_gpus() -> None:
    """Before a sweep: keep the user's choice of GPUs where the launcher does not overwrite it."""
    if _VISIBLE in os.environ:
        os.environ[_KEPT] = os.environ[_VISIBLE]


def show_gpus(launcher: Any) -> None:
    """In a job, before CUDA starts: give it the GPUs of the command, unless the launcher's config asks for others."""
    if runs_locally() and launcher.get("gpus_per_node") is None:
        os.environ.pop(_VISIBLE, None)
        if _KEPT in os.environ:
            os.environ[_VISIBLE] = os.environ[_KEPT]

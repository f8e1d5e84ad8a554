"""A training from start to end: validation, checkpoints, the log and the weights."""

import contextlib
import csv
import io
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save
from torch import Tensor

from framemend.errors import InputError, check_range
from framemend.learned.adapters.weights import warn_of_unsafe_unpickler
from framemend.learned.training.dataset import LossyScenes
from framemend.learned.training.trainer import Trainer, validate

START_AGAIN = "Choose another out, or start again with overwrite=true."


@dataclass(frozen=True)
class Round:
    """One line of the log. ``psnr_y`` is None in a round with no validation."""

    round: int
    loss: float
    psnr_y: float | None
    psnr_y_baseline: float
    cpu_seconds: int


@dataclass(frozen=True)
class Checkpoint:
    """All that a training needs to go on.

    Attributes:
        run: The identity of its settings and clips.
        trainer: The state of its :class:`~framemend.learned.training.trainer.Trainer`.
        log: Its rounds.
        baseline: The baseline's validation PSNR.
        best: The weights of the round with the highest validation PSNR; None in a checkpoint of release 0.1.
    """

    run: str
    trainer: dict[str, Any]
    log: list[Round]
    baseline: float
    best: dict[str, Tensor] | None = None

    @classmethod
    def read(cls, path: Path) -> "Checkpoint | None":
        """None where there is no such file."""
        if not path.exists():
            return None
        warn_of_unsafe_unpickler(path)
        try:
            saved = torch.load(path, "cpu", weights_only=True)
            return cls(**{**saved, "log": [Round(**row) for row in saved["log"]]})
        except Exception as error:  # An unpickler can fail in any way.
            raise InputError(
                f"{path} is damaged, or no checkpoint of framemend-train. {START_AGAIN}"
            ) from error

    def publish(self, out: Path) -> None:
        """Write ``checkpoint.pt``, and the weights and the log that follow from it."""
        buffer, text, rows = io.BytesIO(), io.StringIO(), [asdict(row) for row in self.log]
        torch.save({**vars(self), "log": rows}, buffer)
        write_whole(out / "checkpoint.pt", buffer.getvalue())
        write_whole(out / "weights.safetensors", save(_copied(self.trainer["network"])))
        if self.best:
            write_whole(out / "best.safetensors", save(self.best))
        writer = csv.DictWriter(text, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_whole(out / "log.csv", text.getvalue().encode())


@dataclass(frozen=True)
class Session:
    """Runs a trainer, and keeps its results in a folder.

    Attributes:
        trainer: What to run.
        checks: The validation scenes. Their concealer is the baseline.
        every: The rounds from one validation to the next. The last round always has one.
        out: The folder.
        identity: Goes into the checkpoint.
        tensorboard: Whether to log to ``out/tensorboard`` too.
    """

    trainer: Trainer
    checks: LossyScenes
    every: int
    out: Path
    identity: str
    tensorboard: bool = False

    def __post_init__(self) -> None:
        check_range("validation.every", self.every, 1, 10**7, whole=True)

    def run(self, saved: Checkpoint | None, progress: Callable[[str, float], None]) -> Iterator[str]:
        """Train from the start, or on from ``saved``. Yields a line for the user after each round."""
        trainer, rounds = self.trainer, self.trainer.schedule.rounds
        if saved:
            trainer.load_state_dict(saved.trainer)
        if trainer.process_group.rank:
            deque(trainer.rounds(), 0)
            return
        with self._board() as record:
            if saved:
                yield f"Resuming after round {trainer.done} of {rounds}."
            else:
                (self.out / "best.safetensors").unlink(missing_ok=True)
            progress("validating the baseline", 0)
            log, best = (saved.log, saved.best) if saved else ([], None)
            # The scores of release 0.1 were taken on other scenes, so they are not compared with.
            comparable = saved is not None and saved.best is not None
            baseline = (
                saved.baseline if saved and comparable else validate(self.checks, self.checks.concealer)
            )
            top = max((row.psnr_y or 0 for row in log if row.psnr_y_baseline == baseline and best), default=0)
            start = time.process_time() - (log[-1].cpu_seconds if log else 0)
            for loss in trainer.rounds(progress):
                due = trainer.done % self.every == 0 or trainer.done == rounds
                score = validate(self.checks, trainer.learner, trainer.device) if due else None
                log = [*log, Round(trainer.done, loss, score, baseline, round(time.process_time() - start))]
                if score is not None and score > top:
                    top, best = score, _copied(trainer.learner.network.state_dict())
                Checkpoint(self.identity, trainer.state_dict(), log, baseline, best or {}).publish(self.out)
                record(log[-1])
                scored = (
                    ""
                    if score is None
                    else f", validation {score:.2f} dB ({score - baseline:+.2f} on the baseline)"
                )
                yield f"Round {trainer.done} of {rounds}: loss {loss:.4g}{scored}"
        if best:
            yield f"Best weights, at {top:.2f} dB: {self.out / 'best.safetensors'}"
        yield f"Weights: {self.out / 'weights.safetensors'}"

    @contextlib.contextmanager
    def _board(self) -> Iterator[Callable[[Round], None]]:
        if not self.tensorboard:
            yield lambda row: None
            return
        try:
            from torch.utils.tensorboard import SummaryWriter
        except ImportError as error:
            raise InputError(
                "tensorboard=true needs TensorBoard. In framemend's folder, run: pip install '.[tensorboard]'"
            ) from error
        with SummaryWriter(str(self.out / "tensorboard"), purge_step=self.trainer.done + 1) as writer:

            def record(row: Round) -> None:
                for name in "loss", "psnr_y", "psnr_y_baseline":
                    if (value := getattr(row, name)) is not None:
                        writer.add_scalar(name, value, row.round)
                writer.flush()

            yield record


def _copied(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.cpu().contiguous().clone() for name, tensor in weights.items()}


def write_whole(path: Path, content: bytes) -> None:
    """A kill at any moment leaves the old file or the new one."""
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)

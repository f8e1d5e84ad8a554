"""Training in rounds, each of which depends only on the seed and on the state before it."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from framemend.errors import InputError, check_choice, check_range
from framemend.learned.training.dataset import LossyScenes, Pairs
from framemend.learned.training.process_group import ProcessGroup
from framemend.metrics import psnr
from framemend.types import AnyConcealer, DamagedFrame, Frame

Examples = dict[str, Tensor]


class Learner(Protocol):
    """A concealer, and an ``nn.Module``, that can be trained.

    Attributes:
        network: The part whose weights are trained and saved.
    """

    network: nn.Module

    def __call__(self, damaged: DamagedFrame) -> Frame: ...

    def examples(self, pairs: Pairs) -> Examples:
        """Tensors whose first dimension counts examples, or none. It runs on the CPU and must not use the weights.

        Examples are drawn in proportion to the tensor ``importance`` if there is one, and their losses are
        divided by it.
        """
        ...

    def loss(self, batch: Examples) -> Tensor:
        """``(examples,)``."""
        ...


@dataclass(frozen=True)
class Schedule:
    """How long to train, and on how much.

    Attributes:
        rounds: A checkpoint follows each.
        steps: Optimiser steps in a round.
        batch: Examples in a step.
        pool: Scenes whose examples a round draws from, which are held in memory.
        fresh: How many of them each round replaces.
        in_loop: Whether the learner itself, as it is at the start of a round, conceals in the scenes that the
            round makes, so that it learns from references that carry its own errors. A resumed training then makes
            its pool with other weights than an unbroken one did, and ends a little differently.
    """

    rounds: int
    steps: int
    batch: int
    pool: int
    fresh: int
    in_loop: bool = False

    def __post_init__(self) -> None:
        for name in "rounds", "steps", "batch", "pool":
            check_range(name, getattr(self, name), 1, 10**7, whole=True)
        check_range("fresh", self.fresh, 0, self.pool, whole=True)
        check_choice("in_loop", self.in_loop, (True, False))

    @property
    def scenes(self) -> int:
        return self.pool + (self.rounds - 1) * self.fresh

    def rate(self, step: int) -> float:
        """The share of the full learning rate: a short rise, and a straight fall over the last 70%."""
        total = self.rounds * self.steps
        return min((step + 1) / min(100, 1 + total // 20), 1, (1 - step / total) / 0.7)


def _seed(*keys: int) -> None:
    torch.manual_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))


class _ExampleSets(Dataset[Examples]):
    def __init__(self, scenes: LossyScenes, source: Learner, in_loop: bool) -> None:
        self.scenes, self.source, self.in_loop = scenes, source, in_loop

    def __getitem__(self, index: int) -> Examples:
        _seed(self.scenes.seed, 0, index)
        return self.source.examples(
            self.scenes.decode(index, self.source) if self.in_loop else self.scenes[index]
        )


class Trainer:
    """Fits a :class:`Learner` to scenes.

    Args:
        learner: Its network is on the device to train on.
        source: A copy of it that stays on the CPU and makes the examples.
        optimizer: Over the network's parameters.
        scenes: At least ``schedule.scenes`` of them.
        schedule: See :class:`Schedule`.
        workers: Processes that make scenes. The result does not depend on them, but for rounding under ``in_loop``.
        mixed_precision: Whether layers compute in 16 bits. By default they do on CUDA.
        process_group: Its processes share the making of scenes and each batch, and so train as one process would.

    Attributes:
        done: The rounds so far.
    """

    def __init__(
        self,
        learner: Learner,
        source: Learner,
        optimizer: torch.optim.Optimizer,
        scenes: LossyScenes,
        schedule: Schedule,
        workers: int = 0,
        mixed_precision: bool | None = None,
        process_group: ProcessGroup | None = None,
    ) -> None:
        check_range("workers", workers, 0, 256, whole=True)
        self.learner, self.optimizer, self.schedule, self.workers = learner, optimizer, schedule, workers
        self.done, self._seed, self._sets = 0, scenes.seed, _ExampleSets(scenes, source, schedule.in_loop)
        self._queue: list[int] = []
        # In the loop, workers stay from round to round with their decoded clips, and see each round's weights.
        lasting = schedule.in_loop and workers > 0
        if lasting:
            source.network.share_memory()
        self._loader = DataLoader(
            self._sets, None, sampler=self._queue, num_workers=workers, persistent_workers=lasting
        )
        self._rates = [group["lr"] for group in optimizer.param_groups]
        self.process_group = process_group or ProcessGroup()
        self.device = next(learner.network.parameters()).device
        if schedule.batch < self.process_group.size:
            raise InputError(
                f"schedule.batch is {schedule.batch}. Give each of the {self.process_group.size} processes an example."
            )
        check_choice("mixed_precision", mixed_precision, (None, True, False))
        self._mixed = self.device.type == "cuda" if mixed_precision is None else mixed_precision
        # Older GPUs have only float16, whose narrow range needs a scaled loss.
        narrow = self._mixed and self.device.type == "cuda" and not torch.cuda.is_bf16_supported(False)
        self._half = torch.float16 if narrow else torch.bfloat16
        self._scaler = torch.amp.GradScaler(self.device.type, enabled=narrow)

    def state_dict(self) -> dict[str, Any]:
        weights = self.learner.network.state_dict()
        return {"done": self.done, "network": weights, "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.done = state["done"]
        self.learner.network.load_state_dict(state["network"])
        self.optimizer.load_state_dict(state["optimizer"])

    def rounds(self, progress: Callable[[str, float], None] = lambda label, share: None) -> Iterator[float]:
        """Train the remaining rounds, and yield the mean loss of each. ``progress`` takes a label and a share."""
        plan = self.schedule
        sets = self._examples(range(self.done * plan.fresh, plan.scenes))
        pool: deque[Examples] = deque(maxlen=plan.pool)
        while self.done < plan.rounds:
            wanted, last = plan.fresh if pool else plan.pool, plan.pool + self.done * plan.fresh
            if plan.in_loop:  # No scene may be made ahead of its round.
                self._sets.source.network.eval().load_state_dict(self.learner.network.state_dict())
                sets = self._examples(range(last - wanted, last))
            for count in range(wanted):
                progress(f"round {self.done + 1}: scene {count + 1} of {wanted}", self.done / plan.rounds)
                pool.append(next(sets))
            loss = self._round([examples for examples in pool if examples], progress)
            self.done += 1
            yield loss

    def _examples(self, indices: range) -> Iterator[Examples]:
        """Those of each scene. The processes take turns to make them."""
        process_group = self.process_group
        self._queue[:] = indices[process_group.rank :: process_group.size]
        own = iter(self._loader)
        for _ in indices[:: process_group.size]:
            # Copies, as each tensor that a worker shares holds a file open.
            yield from process_group.share({name: part.clone() for name, part in next(own, {}).items()})

    def _round(self, pool: list[Examples], progress: Callable[[str, float], None]) -> float:
        plan, network, total = self.schedule, self.learner.network, 0.0
        _seed(self._seed, 1, self.done)
        network.train()
        for step, (batch, importance) in enumerate(self._batches(pool), self.done * plan.steps):
            for group, rate in zip(self.optimizer.param_groups, self._rates, strict=True):
                group["lr"] = rate * plan.rate(step)
            self.optimizer.zero_grad()
            with torch.autocast(self.device.type, self._half, self._mixed):
                loss = (self.learner.loss(batch) / importance).sum() / plan.batch
            self._scaler.scale(loss).backward()
            loss = self.process_group.add_up(network.parameters(), loss.detach())
            if not loss.isfinite():
                raise InputError(
                    f"The loss is {loss.item()} in step {step + 1}. Lower the optimizer's rates."
                )
            self._scaler.unscale_(self.optimizer)
            nn.utils.clip_grad_norm_(network.parameters(), 1)
            self._scaler.step(self.optimizer)
            self._scaler.update()
            total += loss.item()
            progress(f"round {self.done + 1}: loss {loss.item():.4g}", step / (plan.rounds * plan.steps))
        network.eval()
        return total / plan.steps

    def _batches(self, pool: list[Examples]) -> Iterator[tuple[Examples, Tensor]]:
        if not pool:
            raise InputError(
                "No scene of the pool lost anything. Raise the channels' loss rates, or the pool."
            )
        device = self.device
        counts = [len(next(iter(examples.values()))) for examples in pool]
        places = [
            (examples, row) for examples, count in zip(pool, counts, strict=True) for row in range(count)
        ]
        importance = torch.cat(
            [e.get("importance", torch.ones(n)) for e, n in zip(pool, counts, strict=True)]
        )
        importance = importance / importance.mean()
        drawn = torch.multinomial(importance, self.schedule.steps * self.schedule.batch, replacement=True)
        for chosen in drawn.view(self.schedule.steps, -1)[
            :, self.process_group.rank :: self.process_group.size
        ]:
            rows = [places[index] for index in chosen.tolist()]
            batch = {name: torch.stack([e[name][row] for e, row in rows]).to(device) for name in pool[0]}
            yield batch, importance[chosen].to(device)


def validate(scenes: LossyScenes, concealer: AnyConcealer, device: torch.device | str = "cpu") -> float:
    """The mean luma PSNR of all scenes, with ``concealer`` in the loop."""
    pairs = (scenes.decode(index, concealer, device) for index in range(len(scenes)))
    return torch.cat([psnr(pair.concealed.y, pair.clean.y) for pair in pairs]).mean().item()

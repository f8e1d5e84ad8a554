"""What all commands share: one message and a status in place of a traceback, and Hydra behind quoted paths."""

import atexit
import contextlib
import functools
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from framemend.errors import InputError
from framemend.experiments.local_launcher import remember_gpus
from framemend.experiments.space import room_needed


@contextlib.contextmanager
def reported() -> Iterator[None]:
    """Exit with 2 after bad input, and with 130 after Ctrl-C or SIGTERM, which both unwind the stack."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with room_needed("the output's folder"):
            yield
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:  # The reader of the output has gone, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


@contextlib.contextmanager
def announced_compilation() -> Iterator[None]:
    """Say so, once, if Numba has to compile a kernel, which takes far longer than loading it."""
    from numba.core import event

    class Announcer(event.Listener):
        told = False

        def on_start(self, started: event.Event) -> None:
            if not self.told:
                print("Compiling kernels for this machine. Later runs load them at once.", flush=True)
            self.told = True

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """Import torch without Python's collector, which would search its objects many times, and again at exit."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def import_from_here() -> None:
    """Let a ``_target_`` name a module of the current folder. Installed packages come first."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def _passed_over(entry: Path) -> None:
    print(f"Passed over {entry}: it is no video, and no folder of images.", flush=True)


def run_hydra(config: str, task: Callable[[Any], Any]) -> None:
    """Run ``task`` as a Hydra app over one of the package's configs. Call it inside :func:`reported`."""
    import hydra
    from hydra.core.hydra_config import HydraConfig
    from hydra.errors import HydraException
    from hydra.types import RunMode
    from omegaconf.errors import OmegaConfBaseException

    from framemend.experiments.config import explained
    from framemend.experiments.overrides import quote

    sweep = not {"-m", "--multirun", "hydra.mode=MULTIRUN"}.isdisjoint(sys.argv)
    sys.argv[1:] = [quote(argument, sweep, _passed_over) for argument in sys.argv[1:]]
    if config == "config" and "hydra/sweeper=optuna" in sys.argv:
        # Optuna's own default is to minimise. A direction that the user gives comes later, and so wins.
        sys.argv.insert(sys.argv.index("hydra/sweeper=optuna"), "hydra.sweeper.direction=${best_direction:}")
    remember_gpus()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises errors in place of printing them.
    import_from_here()

    @functools.wraps(task)
    def job(settings: Any) -> Any:
        # A single run exits from here, before Hydra adds a line of its own. A sweep goes on to its other jobs.
        with reported() if HydraConfig.get().mode == RunMode.RUN else contextlib.nullcontext():
            return task(settings)

    try:
        hydra.main("pkg://framemend.conf", config, version_base="1.3")(job)()
    except (HydraException, OmegaConfBaseException) as error:
        raise explained(error) from error
    except RuntimeError as error:
        if not type(error).__module__.startswith("submitit") and "srun" not in str(error):
            raise
        raise InputError(
            f"{error} Check Slurm and the hydra.launcher settings, then start the sweep again."
        ) from error
    except OSError as error:
        if error.filename is None:
            raise
        raise InputError(f"Cannot use {error.filename}: {error.strerror}. Choose another place.") from error

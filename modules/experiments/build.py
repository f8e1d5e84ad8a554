"""The one place where config becomes objects."""

import functools
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from framemend.errors import InputError
from framemend.experiments.settings import Config


def build(config: Config | None, key: str, **extra: Any) -> Any:
    """Instantiate the ``_target_`` of ``config``, which stands under ``key``, with ``extra`` arguments."""
    if not config:
        return None
    if not isinstance(config, dict) or "_target_" not in config:
        raise InputError(f"{key} is {config!r}, which names no class. Choose one with {key}=NAME.")
    try:
        # `extra` goes round Hydra, which would turn dataclasses into configs.
        make = instantiate(config, _convert_="all", _partial_=True)
        return functools.partial(make, **extra) if config.get("_partial_") else make(**extra)
    except (InstantiationException, InputError, TypeError) as error:
        cause = error.__cause__ if isinstance(error, InstantiationException) else error
        if isinstance(cause, InputError):
            raise InputError(f"{key}: {cause}") from error
        raise InputError(
            f"{key}: cannot build {config['_target_']}: {cause or error} Check its import path and settings."
        ) from error

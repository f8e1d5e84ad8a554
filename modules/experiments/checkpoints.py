"""Several checkpoints or models under one key, each as a variant of its own."""

from pathlib import PurePath

from framemend.errors import InputError
from framemend.experiments.settings import Config

_STAGES = ("concealer", "shape_concealer", "restorer")
_KEYS = ("weights", "model")


def by_checkpoint(config: Config) -> dict[str, Config]:
    """One config for each place in the lists under a stage's ``weights`` or ``model``, named by the first list.

    Several lists pair by place. With no list, the result is empty.
    """
    lists = {
        (stage, key): config[stage][key]
        for stage in _STAGES
        for key in _KEYS
        if isinstance(config[stage], dict) and _lists_files(config[stage].get(key))
    }
    lengths = set(map(len, lists.values()))
    if len(lengths) > 1 or 0 in lengths:
        counts = " and ".join(f"{stage}.{key} lists {len(own)}" for (stage, key), own in lists.items())
        raise InputError(f"{counts}. Give one file for each variant, or a single file in place of a list.")
    rows = list(zip(*lists.values(), strict=True))
    columns = [_names(files) for files in lists.values()]
    telling = [names for names in columns if len(set(names)) == len(rows)][:1] or columns
    configs = {}
    for names, files in zip(zip(*telling, strict=True), rows, strict=True):
        own = configs[" ".join(names)] = dict(config)
        for (stage, key), file in zip(lists, files, strict=True):
            own[stage] = {**own[stage], key: file}
    return configs


def _lists_files(value: object) -> bool:
    """A user's own stage may take a list of numbers as its ``weights``."""
    return isinstance(value, list) and all(isinstance(file, str | None) for file in value)


def _names(files: list[object]) -> list[str]:
    """The files' own names; where those repeat, their paths below the folder that they share."""
    paths = [PurePath("none" if file is None else str(file)) for file in files]
    repeat = len({path.name for path in paths}) < len(set(paths))
    differ = [len(set(parts)) > 1 for parts in zip(*(path.parts for path in paths), strict=False)]
    start = [*differ, True].index(True) if repeat else -1
    return [PurePath(*path.parts[start:]).as_posix() for path in paths]

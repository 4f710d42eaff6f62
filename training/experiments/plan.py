"""An experiment's file, read and checked before anything is trained."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fbpick.config.options import Option, options_of
from fbpick.config.pick import Pick
from fbpick.config.read import Read
from fbpick.config.saved import stored_value
from fbpick.core.errors import InputError
from fbpick.nn.storage import NAMED
from training import datasets
from training.building import refuse_unknown
from training.config import FINE_TUNING, TrainConfig, read_toml, with_settings
from training.sources import LabelOptions, SurveySource, source_of

ROLES = "train", "unlabelled", "validate", "test"
_SURVEY_OPTIONS: dict[str, Option] = {
    option.name: option
    for option in (
        *options_of(LabelOptions),
        *options_of(Read),
        *options_of(Pick, "wave", "source"),
    )
}


@dataclass(frozen=True)
class Plan:
    """What an experiment trains, and what it scores.

    Attributes
    ----------
    networks : dict
        For each name, its settings and any starting weights, which may be an earlier name.
    folds : dict
        For each name, the surveys of each of the `ROLES`. Folds share the surveys that they repeat.
    raw : bool
        The option of `fbpick.evaluate`.
    """

    networks: dict[str, tuple[TrainConfig, str | Path | None]]
    folds: dict[str, dict[str, list[SurveySource]]]
    seeds: list[int]
    raw: bool


def read_plan(file: Path, overrides: Mapping[str, Any]) -> Plan:
    """Read an experiment's file. Its paths count from its own folder."""
    values = read_toml(file)
    refuse_unknown(values, ["seeds", "raw", "training", "networks", "folds"], "key", file)
    seeds, raw = values.get("seeds", [0]), values.get("raw", False)
    is_list = isinstance(seeds, list) and all(type(seed) is int and seed >= 0 for seed in seeds)
    if not (is_list and seeds and len(set(seeds)) == len(seeds) and isinstance(raw, bool)):
        raise InputError(f"{file}: seeds must list different whole numbers, and raw be a boolean")
    shared = _table(values.get("training", {}), "training", file)
    networks: dict[str, tuple[TrainConfig, str | Path | None]] = {}
    for name, table in _named_tables(values.get("networks"), "networks", file).items():
        settings, where = {**shared, **table, **overrides}, f"{file}, network {name}"
        networks[name] = _network(settings, [*NAMED, *networks], file, where)
    folds = values.get("folds")
    folds = _named_tables(datasets.folds(folds) if isinstance(folds, str) else folds, "folds", file)
    opened: dict[str, SurveySource] = {}
    for name, fold in folds.items():
        refuse_unknown(fold, ROLES, "key", where := f"{file}, fold {name}")
        if not fold.get("test") or not all(isinstance(listed, list) for listed in fold.values()):
            raise InputError(
                f"{where}: it needs surveys to test on, and each of its keys must be a list"
            )
        for entry in (entry for listed in fold.values() for entry in listed):
            if repr(entry) not in opened:
                opened[repr(entry)] = _survey(entry, file, where)
    surveys = {
        name: {role: [opened[repr(entry)] for entry in fold.get(role, [])] for role in ROLES}
        for name, fold in folds.items()
    }
    places: dict[str, Path] = {}
    for name, roles in surveys.items():
        for number, test in enumerate(roles["test"]):
            place = Path(test.records).resolve()  # type: ignore[arg-type]
            is_twice = test.name in [other.name for other in roles["test"][:number]]
            if is_twice or places.setdefault(test.name, place) != place:
                raise InputError(f"{file}, fold {name}: two test surveys are named {test.name}")
    trained = [s.name for roles in surveys.values() for s in roles["train"] + roles["unlabelled"]]
    for name, (config, start) in networks.items():
        has_unlabelled = any(roles["unlabelled"] for roles in surveys.values())
        if has_unlabelled and start is None and config.synthetic_share < 1:
            raise InputError(
                f"{file}, network {name}: it needs a start to label unlabelled surveys"
            )
        refuse_unknown(config.survey_weights, trained, "survey in survey_weights", file)
    return Plan(networks, surveys, seeds, raw)


def _table(value: Any, key: str, file: Path) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{file}: {key} must be a table, as in [{key}]")
    return value


def _named_tables(value: Any, key: str, file: Path) -> dict[str, dict[str, Any]]:
    """The tables under a key. Their names become those of folders."""
    if not value or not isinstance(value, dict):
        raise InputError(f"{file}: it needs at least one table [{key}.NAME]")
    for name in value:
        if not re.fullmatch(r"\w[\w-]*", name) or [*map(str.lower, value)].count(name.lower()) > 1:
            raise InputError(
                f"{file}: the names of {key} may hold only letters, digits, _ and -, and must "
                f"differ in more than case; {name!r} does not"
            )
    return {name: _table(table, f"{key}.{name}", file) for name, table in value.items()}


def _network(
    values: dict[str, Any], names: list[str], file: Path, where: str
) -> tuple[TrainConfig, str | Path | None]:
    for setting, instead in (("seed", "the list seeds"), ("validate_on", "a fold's validate")):
        if setting in values:
            raise InputError(f"{where}: in place of {setting}, give {instead}")
    start = values.pop("start", None)
    # A new network owes nothing to the shipped weights, by which conventions are measured.
    defaults = TrainConfig(separate_convention=False) if start is None else FINE_TUNING
    config = with_settings(defaults, values, where)
    bank, noise = (name and str(_path(name, file)) for name in (config.bank, config.noise))
    start = start if start is None or start in names else _path(str(start), file)
    return replace(config, bank=bank, noise=noise), start


def _path(name: str, file: Path) -> Path:
    return file.parent / os.path.expandvars(name)


def _survey(entry: Any, file: Path, where: str) -> SurveySource:
    """A dataset's name or a path, or a table that has one with the options for it."""
    options = dict(entry) if isinstance(entry, dict) else {"survey": entry}
    refuse_unknown(options, ["survey", "split", *_SURVEY_OPTIONS], "key", where)
    name, split = options.pop("survey", None), options.pop("split", None)
    if not isinstance(name, str):
        raise InputError(f"{where}: a survey is a path or a name, or a table with one as survey")
    options = {key: stored_value(_SURVEY_OPTIONS[key], options[key], file) for key in options}
    if _path(name, file).exists():
        refuse_unknown([split] if split else [], ["train", "validation", "test"], "split", where)
        return SurveySource(_path(name, file), options, split or "")
    refuse_unknown([name], datasets.names(), "path or dataset", where)
    return source_of(datasets.load(name, split), options)

"""A configuration as text: ``config.toml``, or the flags of a command."""

import logging
import os
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from fbpick.config.config import OPTIONS, Config
from fbpick.config.options import Option, changed_fields
from fbpick.core.errors import InputError

log = logging.getLogger(__name__)
# What stands in a file for a table, a model or a network that was not given by its path.
_IN_PYTHON = "<given in Python>"
_HEAD = "# The settings of this result, for --config. Paths are relative to this file's folder.\n"


def plain_values(
    config: Config, folder: Path | None, no_file: str | None = None
) -> dict[str, dict[str, Any]]:
    """Return the values in types that TOML and JSON hold, with paths as seen from ``folder``."""

    def plain(option: Option, value: Any) -> Any:
        if value is None or not option.takes(os.PathLike):
            is_text = option.takes(str) and not isinstance(value, int | float | Iterable | None)
            return str(value) if is_text else np.asarray(value).tolist()
        if option.is_repeated and isinstance(value, list | tuple):
            return [plain(option, item) for item in value]
        return _seen_from(folder, value) if isinstance(value, str | os.PathLike) else no_file

    # A scheduler belongs to one run, and not to its result.
    return {
        section: {
            option.name: plain(option, values[option.name])
            for option in OPTIONS[section]
            if option.name in values and option.name != "scheduler"
        }
        for section, values in config.values().items()
    }


def _seen_from(folder: Path | None, path: str | os.PathLike[str]) -> str:
    """A path is relative if the two have a folder in common, so that they can move together."""
    if folder is None:
        return str(path)
    target, base = Path(path).resolve(), folder.resolve()
    together = target.parts[:2] == base.parts[:2]
    return Path(os.path.relpath(target, base) if together else target).as_posix()


def to_toml(config: Config, folder: Path) -> str:
    """Return the text of ``config.toml``. TOML has no blank, so an unset option is a comment."""
    lines = [_HEAD]
    for section, values in plain_values(config, folder, _IN_PYTHON).items():
        lines.append(f"\n[{section}]\n")
        lines += [f"# {k} =\n" if v is None else tomli_w.dumps({k: v}) for k, v in values.items()]
    return "".join(lines)


def from_toml(text: str, path: Path) -> dict[str, dict[str, Any]]:
    """Return the values in the text of a file."""
    try:
        return from_plain(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML ({error})") from error


def from_plain(stored: dict[str, Any], path: Path) -> dict[str, dict[str, Any]]:
    """Return the values that a file stores, each checked as a flag's would be."""
    values: dict[str, dict[str, Any]] = {}
    for section, given in stored.items():
        if section not in OPTIONS or not isinstance(given, dict):
            raise InputError(f"{path}: {section} is none of the sections {', '.join(OPTIONS)}")
        options, values[section] = {option.name: option for option in OPTIONS[section]}, {}
        for name, value in given.items():
            if name not in options:
                raise InputError(f"{path}: the section {section} has no option {name}")
            if value == _IN_PYTHON and section != "inputs":
                log.warning(f"{path}: the option {name} was not a file, so it is left out")
            if value not in (None, _IN_PYTHON):
                values[section][name] = stored_value(options[name], value, path)
    return values


def stored_value(option: Option, value: Any, path: Path) -> Any:
    """Return an option's value from what the file at ``path`` holds for it."""
    if option.takes(bool) != isinstance(value, bool):
        raise InputError(f"{path}: {option.name} cannot be {value!r}")
    if option.is_repeated and isinstance(value, list):
        return tuple(stored_value(option, item, path) for item in value)
    if option.takes(os.PathLike):
        return (path.parent / str(value)).resolve()
    try:
        return value if isinstance(value, bool) else option.parse(_text(value))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def to_flags(config: Config) -> Iterator[str]:
    """Yield the words that give a command a configuration's options, except the defaults."""
    plain = plain_values(config, None)
    for section in config.used:
        changed = changed_fields(getattr(config, section))
        for option in OPTIONS[section]:
            value = plain[section].get(option.name)
            if option.name not in changed or value is None:
                continue
            if isinstance(value, bool):
                yield option.flag if value else option.flag.replace("--", "--no-")
            else:
                for item in value if option.is_repeated and isinstance(value, list) else [value]:
                    yield from (option.flag, _text(item))

"""Giving cyclopts a command's flags, from the options of its Python function."""

import inspect
import json
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Group, Parameter

import fbpick
from fbpick.cli.commands import COMMANDS
from fbpick.config.options import Option
from fbpick.core.errors import InputError
from tomography.utils.units import LENGTH

_UNRELIABLE = 3
_AS_JSON = Option("json", bool, False, help="Print JSON.")


def options_of_command(name: str) -> tuple[list[Option], list[Option]]:
    """Return a command's arguments and its flags, with their help as the command line words it."""
    function = getattr(fbpick, name.replace("-", "_"))
    options: dict[str, Option] = dict(function.__options__)
    parameters = inspect.signature(function).parameters.values()
    leading = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    if "output" in leading and name != "convert":
        leading.remove("output")
        default = COMMANDS[name].output or inspect.Parameter.empty
        options["output"] = replace(options["output"], default=default)
    if name == "train":
        options["surveys"] = replace(options["surveys"], default=())
        options["start"] = replace(options["start"], spelling="--from")
    options |= {"json": _AS_JSON} if name in ("info", "evaluate") else {}
    flags = {key: option.flag for key, option in options.items() if key not in leading}

    def worded(option: Option) -> Option:
        # An option that takes a word quotes those words in its help, and they are not flags.
        quoted = {} if option.takes(str, Literal) and not option.takes(os.PathLike) else flags
        text = re.sub(r"``(\w+)``", lambda word: quoted.get(word[1], word[1]), option.help)
        return replace(option, help=text.replace("`", ""))

    return [worded(options[key]) for key in leading], [worded(options[key]) for key in flags]


def with_flags(name: str) -> Callable[..., int]:
    """Return a function that runs a command, with a signature that cyclopts can read."""
    arguments, flags = options_of_command(name)
    titles = dict.fromkeys(option.group for option in flags)
    groups = {title: Group(title, sort_key=number) for number, title in enumerate(titles)}
    parameters = [_parameter(option, None) for option in arguments]
    parameters += [_parameter(option, groups[option.group]) for option in flags]
    signature = inspect.Signature(parameters)

    def call(*values: Any, **keywords: Any) -> int:
        texts = signature.bind(*values, **keywords).arguments
        spread = [texts.get(key) for key in ("spacing", "shots", "first_receiver")]
        if texts.get("units") == "ft" and all(spread[:2]) and re.search("m|ft", str(spread)):
            raise InputError("--units ft applies to --spacing and --shots, so give bare numbers")
        given = {o.name: _value(o, texts[o.name]) for o in (*arguments, *flags) if o.name in texts}
        given = {
            o.name: o.default for o in arguments + flags if o.name in ("surveys", "output")
        } | given
        as_json = given.pop("json", False)
        outcome = getattr(fbpick, name.replace("-", "_"))(**given)
        if as_json:
            print(json.dumps(outcome).replace(": NaN", ": null"))
        else:
            COMMANDS[name].print_outcome(outcome, given)
        return _UNRELIABLE * (getattr(outcome, "summary", {}).get("verdict") == "unreliable")

    call.__signature__ = signature  # type: ignore[attr-defined]
    call.__annotations__ = {p.name: p.annotation for p in parameters}
    return call


def _parameter(option: Option, group: Group | None) -> inspect.Parameter:
    """An option as a flag in a group, or else as an argument. Its numbers arrive as text."""
    stands_alone, default = option.name == "plot", option.default
    kind = option.annotation if option.choices else str
    kind = bool if option.takes(bool) else list[str] if option.is_repeated or stands_alone else kind
    words = {os.PathLike: "PATH", LENGTH: "LENGTH", str: "TEXT", float: "NUMBER", int: "INTEGER"}
    word = next((word for kind, word in words.items() if option.takes(kind)), None)
    declared = Parameter(
        name=[option.flag, *["-o"] * (option.name == "output")] if group else None,
        group=group or (),
        help=option.help,
        metavar=word and word + ",..." * (option.takes(float) and option.takes(Sequence, tuple)),
        show_default=default not in (None, ()),
        negative=None if kind is bool and option.name != "json" else (),
        allow_leading_hyphen=option.takes(float),
        allow_repeating=True,
        consume_multiple=(0, 1) if stands_alone else None,
    )
    place = inspect.Parameter.KEYWORD_ONLY if group else inspect.Parameter.POSITIONAL_ONLY
    return inspect.Parameter(
        option.name, place, default=default, annotation=Annotated[kind, declared]
    )


def _value(option: Option, given: Any) -> Any:
    if option.name == "plot":
        return Path(given[0] if given else "layout.png")
    if isinstance(given, list):
        return [*map(option.parse, given)]
    return option.parse(given) if isinstance(given, str) else given

"""Options whose default and help are written once, and serve Python and the command line.

A group of options is a dataclass with a numpydoc docstring. `public` puts its fields into a
function's signature and docstring, where `help` shows them, and the command line is made from that.
Type checkers read the same names from the ``TypedDict`` that annotates ``**options``.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from functools import wraps
from textwrap import TextWrapper
from typing import Any, TypeVar, get_type_hints

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_SECTION = re.compile(r"^Parameters\n-+\n(.*?)(?=\n\n\w[\w ]*\n-+\n|\Z)", re.DOTALL | re.MULTILINE)
_ENTRY = re.compile(r"^(\w+) : (.*)((?:\n +.*)*)", re.MULTILINE)


@dataclass(frozen=True)
class Option:
    """One parameter of a public function.

    Attributes
    ----------
    kind : str
        Its type in words, as numpydoc gives it.
    group : str or None
        The heading that it stands under in a command's help.
    """

    name: str
    annotation: Any = Any
    default: Any = inspect.Parameter.empty
    kind: str = ""
    help: str = ""
    group: str | None = None


def parse_help(docstring: str | None, group: str | None = None) -> list[Option]:
    """Return the entries of a numpydoc docstring's Parameters section."""
    section = _SECTION.search(inspect.cleandoc(docstring or ""))
    return [
        Option(name, kind=kind, help=" ".join(text.split()), group=group)
        for name, kind, text in _ENTRY.findall(section[1] if section else "")
    ]


def options_of(cls: Any, group: str | None = None) -> list[Option]:
    """Return the fields of a dataclass, with their help from its docstring and its bases'."""
    entries = {o.name: o for base in cls.__mro__[::-1] for o in parse_help(base.__doc__)}
    hints = get_type_hints(cls)
    return [
        replace(
            entries.get(f.name, Option(f.name)),
            annotation=hints[f.name],
            default=f.default,
            group=group,
        )
        for f in fields(cls)
    ]


def select(cls: type[T], keywords: Mapping[str, Any]) -> T:
    """Return the dataclass made from those keywords that are its fields."""
    names = {field.name for field in fields(cls)}  # type: ignore[arg-type]
    return cls(**{name: value for name, value in keywords.items() if name in names})


def changed_fields(options: Any) -> dict[str, Any]:
    """Return the fields of a dataclass that do not have their defaults."""
    values = {field: getattr(options, field.name) for field in fields(options)}
    return {
        field.name: value
        for field, value in values.items()
        if value is not field.default and (field.default is None or value != field.default)
    }


def public(*groups: Iterable[Option], shared: Iterable[Option] = ()) -> Callable[[F], F]:
    """Complete the signature and the docstring of a public function or class.

    The ``groups`` take the place of its ``**options``, and any other keyword is refused. A named
    parameter that the docstring leaves out has its help from ``shared``.
    """
    extra = {option.name: option for group in groups for option in group}

    def decorate(target: Any) -> Any:
        function = vars(target)["__init__"] if isinstance(target, type) else target
        signature, hints = inspect.signature(function), get_type_hints(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        documented = {o.name: o for o in (*shared, *extra.values(), *parse_help(target.__doc__))}
        options = {
            p.name: replace(
                documented.get(p.name, Option(p.name)), annotation=hints[p.name], default=p.default
            )
            for p in named
            if p.name != "self"
        }
        added = [option for name, option in extra.items() if name not in options]
        options |= {option.name: option for option in added}

        @wraps(function)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - options.keys():
                suggestion = "".join(
                    f"; did you mean {n!r}?" for n in get_close_matches(name, options, 1)
                )
                raise TypeError(
                    f"{target.__name__}() got an unexpected keyword argument {name!r}{suggestion}"
                )
            return function(*arguments, **keywords)

        keyword_only = inspect.Parameter.KEYWORD_ONLY
        named += [
            inspect.Parameter(o.name, keyword_only, default=o.default, annotation=o.annotation)
            for o in added
        ]
        wrapper.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {n: o.annotation for n, o in options.items()}
        wrapper.__annotations__["return"] = hints["return"]
        if isinstance(target, type):
            target.__init__ = wrapper  # type: ignore[misc]
        else:
            target = wrapper
        target.__doc__ = _with_parameters(target.__doc__, options.values())
        target.__options__ = options
        return target

    return decorate


def _with_parameters(docstring: str | None, options: Iterable[Option]) -> str:
    wrapper = TextWrapper(88, "    ", "    ", break_on_hyphens=False)
    entries = "\n".join(f"{o.name} : {o.kind}\n{wrapper.fill(o.help)}" for o in options)
    return _SECTION.sub(
        lambda _: f"Parameters\n----------\n{entries}", inspect.cleandoc(docstring or "")
    )

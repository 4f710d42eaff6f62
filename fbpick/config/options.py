"""From a dataclass with a numpydoc docstring to keywords, flags and help."""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from functools import cache, wraps
from pathlib import Path
from textwrap import TextWrapper
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from fbpick.core.errors import InputError
from fbpick.core.units import METRES_IN
from tomography.utils.units import LENGTH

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
    group : str
        The heading that it stands under in a command's help.
    spelling : str
        Its flag, where that is not simply its name. A field gives this in its ``metadata``.
    """

    name: str
    annotation: Any = Any
    default: Any = inspect.Parameter.empty
    kind: str = ""
    help: str = ""
    group: str = "Options"
    spelling: str = ""

    @property
    def flag(self) -> str:
        """Its name on the command line."""
        return self.spelling or "--" + self.name.replace("_", "-")

    def takes(self, *kinds: Any) -> bool:
        """Whether any of these stands in its type, at any depth."""
        return any(part in kinds for part in _parts(self.annotation))

    @property
    def is_repeated(self) -> bool:
        """Whether it takes several paths."""
        return self.takes(os.PathLike) and any(
            get_origin(member) is Sequence and os.PathLike in _parts(member)
            for member in get_args(self.annotation)
        )

    @property
    def choices(self) -> tuple[Any, ...]:
        """Its values other than None, if its type lists them all."""
        members = [m for m in get_args(self.annotation) if m is not type(None)]
        only = members[0] if len(members) == 1 and self.default is None else self.annotation
        return get_args(only) if get_origin(only) is Literal else ()

    def parse(self, text: str) -> Any:
        """Return the value that a user means by some text."""
        if self.takes(os.PathLike):
            return Path(text)
        is_list = self.takes(Sequence, tuple) and self.takes(float)
        try:
            if self.takes(float):
                return tuple(map(self._number, text.split(","))) if is_list else self._number(text)
            return text if self.takes(str, Literal) else int(text)
        except ValueError:
            if self.takes(str):
                return text
        one = "a length such as 2.5 or 10ft" if self.takes(LENGTH) else "a number"
        wanted = "numbers between commas" if is_list else one
        raise InputError(
            f"{self.flag} takes {wanted if self.takes(float) else 'a whole number'}, not {text!r}"
        )

    def _number(self, word: str) -> float:
        if self.takes(LENGTH) and (length := re.fullmatch(r"(.*[0-9.]) ?(m|ft) *", word)):
            return round(float(length[1]) * METRES_IN[length[2]], 9)
        return float(word)


def _parts(annotation: Any) -> Iterator[Any]:
    yield get_origin(annotation) or annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def parse_help(docstring: str | None) -> list[Option]:
    """Return the entries of a numpydoc docstring's Parameters section."""
    section = _SECTION.search(inspect.cleandoc(docstring or ""))
    return [
        Option(name, kind=kind, help=" ".join(text.split()))
        for name, kind, text in _ENTRY.findall(section[1] if section else "")
    ]


@cache
def options_of(cls: Any, *names: str) -> tuple[Option, ...]:
    """Return some or all of a dataclass's fields, with help from its docstring and its bases'."""
    entries = {o.name: o for base in cls.__mro__[::-1] for o in parse_help(base.__doc__)}
    hints, group = get_type_hints(cls, include_extras=True), getattr(cls, "TITLE", Option.group)
    return tuple(
        replace(
            entries[f.name], annotation=hints[f.name], default=f.default, group=group, **f.metadata
        )
        for f in fields(cls)
        if f.name in names or not names
    )


def require_choices(options: Any) -> None:
    """Raise unless each field of a dataclass that is a ``Literal`` has one of its values."""
    kind: Any = type(options)
    for option in options_of(kind):
        value, choices = getattr(options, option.name), option.choices
        if choices and value not in (*choices, option.default):
            raise InputError(f"{option.name} must be one of {', '.join(choices)}, not {value!r}")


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


def public(*groups: type | Iterable[Option], shared: Iterable[Option] = ()) -> Callable[[F], F]:
    """Complete the signature and the docstring of a public function or class.

    The options of the ``groups`` take the place of its ``**options``, and any other keyword is
    refused. A named parameter that the docstring leaves out has its help from ``shared``.
    """
    extra = {o.name: o for g in groups for o in (options_of(g) if isinstance(g, type) else g)}

    def decorate(target: Any) -> Any:
        function = vars(target)["__init__"] if isinstance(target, type) else target
        signature = inspect.signature(function)
        hints = get_type_hints(function, include_extras=True)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        documented = {o.name: o for o in (*shared, *extra.values(), *parse_help(target.__doc__))}
        options = {
            p.name: replace(documented[p.name], annotation=hints[p.name], default=p.default)
            for p in named
            if p.name != "self"
        }
        added = [option for name, option in extra.items() if name not in options]
        options |= {option.name: option for option in added}

        @wraps(function)
        def wrapper(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - options.keys():
                hint = "".join(
                    f"; did you mean {n!r}?" for n in get_close_matches(name, options, 1)
                )
                raise TypeError(
                    f"{target.__name__}() got an unexpected keyword argument {name!r}{hint}"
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
        fill = TextWrapper(88, "    ", "    ", break_on_hyphens=False).fill
        entries = "\n".join(f"{o.name} : {o.kind}\n{fill(o.help)}" for o in options.values())
        target.__doc__ = _SECTION.sub(
            lambda _: f"Parameters\n----------\n{entries}", inspect.cleandoc(target.__doc__)
        )
        target.__options__ = options
        return target

    return decorate

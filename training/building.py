"""Making the networks, losses, optimisers and transforms that a file names.

A name is an import path, such as ``torch.optim.SGD``. A table gives that as ``class``, and its
arguments beside it.
"""

from __future__ import annotations

import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeAlias

from fbpick.core.errors import InputError
from training.transforms import default_transforms
from training.transforms.base import AnyTransform

Named: TypeAlias = str | dict[str, Any]


def refuse_unknown(names: Iterable[str], known: Iterable[str], what: str, where: object) -> None:
    """Raise for the first name that is not among those known."""
    known = list(known)
    for name in names:
        if name not in known:
            near = get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"Choose from {', '.join(known)}"
            raise InputError(f"{where}: unknown {what} {name!r}. {hint}")


@contextmanager
def importing_beside(file: Any) -> Iterator[None]:
    """Let a file of settings name the modules in its own folder."""
    folders = [str(Path(file).resolve().parent)] if file else []
    sys.path += folders
    try:
        yield
    finally:
        for folder in folders:
            sys.path.remove(folder)


def bound(named: Named) -> Callable[..., Any]:
    """Return the class or the function, with the arguments that are given for it."""
    arguments = dict(named) if isinstance(named, dict) else {"class": named}
    name = arguments.pop("class", None)
    if not isinstance(name, str):
        raise InputError(f"{named!r} must be an import path, or a table that gives one as class")
    try:
        target = pkgutil.resolve_name(name)
        parameters = inspect.signature(target).parameters
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"no class or function is named {name!r} ({error})") from error
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        refuse_unknown(arguments, parameters, "argument", name)
    return partial(target, **{key: _argument(value) for key, value in arguments.items()})


def called(make: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Return what something from `bound` makes. A refusal of its arguments is the file's fault."""
    try:
        return make(*arguments, **keywords)
    except (TypeError, ValueError) as error:
        raise InputError(f"{_name(make)}: {error}") from error


def require_arguments(function: Callable[..., Any], count: int) -> None:
    """Raise unless a function can be called with this many more arguments."""
    try:
        inspect.signature(getattr(function, "forward", function)).bind(*[None] * count)
    except TypeError as error:
        raise InputError(f"{_name(function)}: {error}") from error


def _name(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def built(named: Named) -> Callable[..., Any]:
    """Return an instance of the class, or else the function with its arguments."""
    make: Any = bound(named)
    return called(make) if inspect.isclass(make.func) else make


def source_digests(named: Any) -> list[str]:
    """Return a hash of the source of each class or function of a user's that a setting names."""
    if isinstance(named, dict):
        values = [
            x for value in named.values() for x in (value if type(value) is list else [value])
        ]
        nested = [value for value in values if isinstance(value, dict)]
        return source_digests(named.get("class", "")) + source_digests(nested)
    if isinstance(named, list):
        return [digest for item in named for digest in source_digests(item)]
    if isinstance(named, str) and named.partition(".")[0] not in ("fbpick", "training", "torch"):
        with suppress(ImportError, OSError, TypeError, ValueError):
            return [
                sha256(inspect.getsource(pkgutil.resolve_name(named)).encode()).hexdigest()[:12]
            ]
    return []


def built_transforms(names: Iterable[Named], noise: str = "") -> list[AnyTransform]:
    """Return the transforms of a list, in which ``default`` stands for all the usual ones."""
    return [
        transform
        for named in names
        for transform in (default_transforms(noise) if named == "default" else [built(named)])
    ]


def _argument(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_argument, value)]
    return built(value) if isinstance(value, dict) and "class" in value else value

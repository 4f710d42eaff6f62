"""What the commands share: how one is declared, and the help of some options."""

from collections.abc import Callable, Iterable
from typing import cast

from fbpick.config.options import F, Option, parse_help, public
from fbpick.io.writing import changing

_HELP = parse_help(
    """
    Parameters
    ----------
    survey : path
        A file of shot records, or a folder of such files.
    records : path
        A file of shot records, or a folder of such files.
    model : path or GridModel
        The velocity model: a ``model.nc`` or its folder, RAYINVR's ``v.in``, or a table of x, z and
        velocity.
    frequency : float, optional
        The dominant frequency of the records, in Hz. By default it is measured from them.
    config : path, optional
        The ``config.toml`` of a result, whose inputs and settings are used again. Any that are
        given here override them.
    """
)


def command(*groups: type | Iterable[Option], shared: Iterable[Option] = ()) -> Callable[[F], F]:
    """Declare a command, as `public` does. All the files that it writes are one change."""

    def decorate(function: F) -> F:
        declared = public(*groups, shared=[*_HELP, *shared])(function)
        return cast(F, changing(function.__name__)(declared))

    return decorate

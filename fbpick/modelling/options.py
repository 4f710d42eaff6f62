"""The options of an inversion: the files that go with its picks, and every method's settings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fbpick.core.keywords import Option, options_of
from fbpick.core.types import PathLike
from tomography.methods.keywords import SettingsKeywords
from tomography.methods.registry import DEFAULT_METHOD, METHODS
from tomography.models.grid import GridModel


@dataclass(frozen=True)
class InversionInputs:
    """What an inversion may be given besides its picks.

    Parameters
    ----------
    start : path or GridModel, optional
        A ``model.nc`` or RAYINVR's ``v.in`` to start from, in place of the best 1-D model.
    phases : path, optional
        Which rays each code in the phase column stands for: RAYINVR's ``r.in``, or a table of
        ``phase`` and ``ray``.
    reflectors : path, optional
        RAYINVR's floating reflectors, ``f.in``. By default, the file beside ``phases``.
    logs : path or sequence of paths
        Known velocities, for a method that takes them: a sonic log in LAS, or a table of x, y, z,
        velocity and sigma. There may be several.
    wells : sequence of float, optional
        The x, y and elevation of depth 0, for each LAS file in turn.
    """

    start: PathLike | GridModel | None = None
    phases: PathLike | None = None
    reflectors: PathLike | None = None
    logs: PathLike | Sequence[PathLike] = ()
    wells: Sequence[float] | None = None


class InversionKeywords(SettingsKeywords, total=False):
    """The fields of `InversionInputs` and of the methods' settings, for type checkers."""

    start: PathLike | GridModel | None
    phases: PathLike | None
    reflectors: PathLike | None
    logs: PathLike | Sequence[PathLike]
    wells: Sequence[float] | None


def method_option(with_reflections: bool) -> Option:
    """Return the help for ``method``, which lists the methods that a command can use."""
    usable = (m for m in METHODS.values() if with_reflections or not m.needs_reflections)
    listed = "; ".join(f"``{method.name}``, {method.purpose}" for method in usable)
    return Option("method", kind="str", help=f"What to make: {listed}.", group="Inversion")


def _setting_options() -> list[Option]:
    """Each setting once. Its help names the methods that take it, unless all do."""
    options: dict[str, Option] = {}
    methods_by_help: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for method in METHODS.values():
        for option in options_of(method.settings):
            options.setdefault(option.name, option)
            methods_by_help[option.name][option.help].append(method.name)
    merged = []
    for name, option in options.items():
        methods = [method for names in methods_by_help[name].values() for method in names]
        text = " ".join(
            f"For {', '.join(names)}: {help_text}"
            for help_text, names in methods_by_help[name].items()
        )
        group = "Inversion" if DEFAULT_METHOD in methods else "Other methods"
        merged.append(
            replace(option, help=option.help if len(methods) == len(METHODS) else text, group=group)
        )
    return merged


INVERSION_OPTIONS = _setting_options() + options_of(InversionInputs, "Other inputs")

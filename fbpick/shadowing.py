"""Telling a user that a file of theirs hides one of the packages that come with fbpick."""

from importlib.util import find_spec
from pathlib import Path


class ShadowedError(ImportError):
    """Python finds another module under the name of one of our packages."""


def require_own_package(name: str) -> None:
    """Raise if importing ``name`` would not give our package, which is known by its stub."""
    found = find_spec(name)
    if found is not None:
        place = found.origin or next(iter(found.submodule_search_locations or ()), "")
        if Path(place).stem != "__init__" or not Path(place).with_suffix(".pyi").is_file():
            raise ShadowedError(
                f"{place} shadows the package {name}, which is part of fbpick. Rename it, since "
                f"Python imports only the first {name} that it finds"
            )

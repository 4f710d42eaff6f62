"""The earlier home of `fbpick.InputError`, kept for programs that import it from here."""

from fbpick.core.errors import InputError

__all__ = ["InputError"]

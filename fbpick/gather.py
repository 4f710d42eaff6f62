"""The earlier home of `fbpick.Gather`, kept for programs that import it from here."""

from fbpick.core.gather import Gather

__all__ = ["Gather"]

"""Types that say what a number measures."""

from typing import Annotated, TypeAlias

LENGTH = "a length in metres"
# An option of this type may be given in feet on the command line, as in 10ft.
Metres: TypeAlias = Annotated[float, LENGTH]

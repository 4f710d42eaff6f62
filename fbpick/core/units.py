"""Units of length, and the units that the names of columns carry."""

import re

FOOT, US_SURVEY_FOOT = 0.3048, 1200 / 3937
METRES_IN = {"m": 1.0, "ft": FOOT}
# What a value in each unit is multiplied by to give metres, seconds or m/s.
_FACTORS = {
    "m|meters?|metres?|m_?(?:asl|amsl|aod|bg[ls])|s|sec|seconds?|m_s|mps|deg|degrees?|dd": 1.0,
    "ft|feet|foot|ift|ft_?(?:asl|amsl|bg[ls])|ft_s|ft_sec|fps": FOOT,
    "us_?ft|ft_?us|sft|us_(?:survey_)?(?:ft|feet|foot)": US_SURVEY_FOOT,
    "km|km_s": 1e3,
    "cm": 1e-2,
    "mm|ms|msec|milliseconds?": 1e-3,
}


def split_unit(name: str) -> tuple[str, float | None]:
    """Split ``Elevation (ft)`` or ``elevation_ft`` into ``elevation`` and 0.3048.

    The factor is None if the name has no unit.
    """
    words = re.findall(r"[^\W_]+", name.lower())
    for count in range(1, len(words)):
        for pattern, factor in _FACTORS.items():
            if re.fullmatch(f"(?:in_)?(?:{pattern})", "_".join(words[count:])):
                return "_".join(words[:count]), factor
    return "_".join(words), None


def feet_named_in(text: str) -> float | None:
    """The length of the foot that some free text names, if it names one."""
    words = " ".join(re.findall("[a-z]+", text.lower()))
    if re.search(r"\b(usft|ftus|(u ?s|survey|american) (ft|feet|foot))\b", words):
        return US_SURVEY_FOOT
    return FOOT if re.search(r"\b(ft|feet|foot)\b", words) else None

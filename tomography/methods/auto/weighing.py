"""The weight of the tomogram beside the models that have few parameters."""

# The tomogram's prior odds over layered ground, and the power of the errors' ratio on those odds.
_PRIOR_ODDS, _SHARPNESS = 0.12, 6
# Beyond this ratio, a few picks that nothing else constrains have decided the errors.
_MOST_RATIO = 1.8


def tomogram_share(cv_ratio: float, smooth_share: float) -> float:
    """Its share, from the others' error on left-out picks over its own.

    It stands for smooth ground too, so it also has the odds of the others that are smooth.
    """
    odds = (_PRIOR_ODDS + smooth_share) * min(cv_ratio, _MOST_RATIO) ** _SHARPNESS
    return float(odds / (1 + odds))

"""Warnings for a charge that deserves less trust than its digits suggest."""

import math

from fasthedge.errors import warn
from fasthedge.planning.charge import Charge, figures

# A margin is unsteady if its standard error is both of these shares: of itself, and of the charge.
# The first is passed when about a hundred paths make up most of the variance.
_OF_THE_MARGIN, _OF_THE_CHARGE = 0.05, 0.01
_MISFIT = 0.05  # of the charge


def warn_of_doubts(charge: Charge, paths: int) -> None:
    """If a few paths decide the margin, or the model's misses lower the charge."""
    scale = max(abs(charge.value), abs(charge.total), charge.margin)
    enough = max(_OF_THE_MARGIN * charge.margin, _OF_THE_CHARGE * scale)
    if charge.stderr > enough:
        needed = 10 ** math.ceil(math.log10(paths * (charge.stderr / enough) ** 2))
        warn(
            f"a few paths decide the margin of {figures(charge.margin)}, so another seed may move "
            f"it by {figures(2.0 * charge.stderr)}; raise paths from {paths:,} to {needed:,}",
            UserWarning,
        )
    # Where the hedge leaves no risk, the quotes alone set the charge and the model cannot matter.
    leans_on_model = charge.cover_margin is None and charge.risk > _OF_THE_CHARGE * scale
    if leans_on_model and (gain := -(charge.mids + charge.entry)) > _MISFIT * scale:
        warn(
            f"the hedge costs {figures(gain)} less than the model values it at, which lowers the "
            f"charge; the model misses these quotes, so fit one that meets them",
            UserWarning,
        )

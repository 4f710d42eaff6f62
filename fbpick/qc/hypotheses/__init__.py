"""A crew's mistakes. Each file has one function, which proposes those that the evidence shows."""

from fbpick.qc.hypotheses.absurd_times import absurd_times
from fbpick.qc.hypotheses.common_delay import common_delay
from fbpick.qc.hypotheses.displaced_shots import displaced_shots
from fbpick.qc.hypotheses.folded_cable import folded_cable
from fbpick.qc.hypotheses.late_shots import late_shots
from fbpick.qc.hypotheses.misplaced_shots import misplaced_shots
from fbpick.qc.hypotheses.node_clocks import node_clocks
from fbpick.qc.hypotheses.reversed_cable import reversed_cable
from fbpick.qc.hypotheses.shifted_cable import shifted_cable
from fbpick.qc.hypotheses.swapped_channels import swapped_channels
from fbpick.qc.hypotheses.wrong_elevations import wrong_elevations
from fbpick.qc.hypotheses.wrong_scalar import wrong_scalar
from fbpick.qc.hypotheses.wrong_spacing import wrong_spacing

__all__ = ["OF_GEOMETRY", "OF_HEADERS", "OF_TRIGGERS", "absurd_times", "node_clocks"]
# Those of the first list would spoil the judgement of the second, so they are settled before it.
OF_HEADERS = [wrong_scalar, wrong_elevations]
OF_GEOMETRY = [reversed_cable, folded_cable, shifted_cable, swapped_channels]
OF_GEOMETRY += [misplaced_shots, displaced_shots, wrong_spacing]
OF_TRIGGERS = [late_shots, common_delay]

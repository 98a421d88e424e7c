"""The paper's formulas, and the weak-selection threshold of any graph.

Numbers such as S11 are those of the equations in the paper's supplement.
"""

from hpcoop.theory.formulas import (
    birth_death_fixation,
    birth_death_log_odds,
    checkerboard_cycle,
    checkerboard_ratios,
    checkerboard_threshold,
    segregated_cycle,
    segregated_threshold,
    uniform_cycle,
)
from hpcoop.theory.threshold import critical_ratio

__all__ = [
    "birth_death_fixation",
    "birth_death_log_odds",
    "checkerboard_cycle",
    "checkerboard_ratios",
    "checkerboard_threshold",
    "critical_ratio",
    "segregated_cycle",
    "segregated_threshold",
    "uniform_cycle",
]

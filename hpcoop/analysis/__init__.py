"""Fits, comparisons, plots and the report, all from a result file alone."""

from importlib import import_module
from typing import Any

# Each name is imported on first use, so that ``response_kernel`` loads no matplotlib.
_HOMES = {
    "SciFit": "fit",
    "fit_sci": "fit",
    "compare_indices": "indices",
    "compare_with_theory": "comparison",
    "thresholds": "threshold",
    "TimeToFixation": "metastability",
    "summarize_series": "metastability",
    "time_to_fixation": "metastability",
    "ResponseKernel": "response",
    "response_kernel": "response",
    "plot_curves": "plots.sweeps",
    "plot_heatmap": "plots.sweeps",
    "plot_theory": "plots.sweeps",
    "plot_indices": "plots.predictors",
    "plot_residuals": "plots.predictors",
    "plot_sci": "plots.predictors",
    "plot_lifetimes": "plots.lifetimes",
    "plot_levels": "plots.dynamics",
    "plot_time_to_fixation": "plots.dynamics",
    "animate_snapshots": "plots.sites",
    "plot_landscape": "plots.sites",
    "plot_snapshots": "plots.sites",
    "write_report": "report",
}

__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

"""Plots of studies, comparisons and runs. Each takes an optional matplotlib `ax` and returns the axes."""

from swarmtune.reporting.campaign_plots import evaluations
from swarmtune.reporting.effect_plots import contour, effect
from swarmtune.reporting.model_plots import ablation, importance, landscape, sweep
from swarmtune.reporting.race_plots import progress, race, validation
from swarmtune.reporting.run_plots import convergence, critical_difference, targets

__all__ = [
    "ablation",
    "contour",
    "convergence",
    "critical_difference",
    "effect",
    "evaluations",
    "importance",
    "landscape",
    "progress",
    "race",
    "sweep",
    "targets",
    "validation",
]

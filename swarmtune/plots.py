"""Plots of studies, comparisons and runs. Each takes an optional matplotlib `ax` and returns the axes."""

from swarmtune.reporting.campaign_plots import evaluations
from swarmtune.reporting.effect_plots import contour, effect
from swarmtune.reporting.front_plots import along_front, front
from swarmtune.reporting.model_plots import ablation, importance, landscape, sweep
from swarmtune.reporting.race_plots import progress, race, validation
from swarmtune.reporting.run_plots import convergence, critical_difference, targets

__all__ = [
    "ablation",
    "along_front",
    "contour",
    "convergence",
    "critical_difference",
    "effect",
    "evaluations",
    "front",
    "importance",
    "landscape",
    "progress",
    "race",
    "sweep",
    "targets",
    "validation",
]

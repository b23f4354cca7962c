"""BoTorch's log expected improvement, with its default model."""

import math
import warnings
from functools import partial
from typing import Any

import torch
from botorch.acquisition.analytic import (
    LogConstrainedExpectedImprovement,
    LogExpectedImprovement,
    LogProbabilityOfFeasibility,
)
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from botorch.models.transforms.input import ChainedInputTransform, Normalize, NumericToCategoricalEncoding
from botorch.optim import optimize_acqf, optimize_acqf_discrete, optimize_acqf_mixed_alternating
from gpytorch.mlls import ExactMarginalLogLikelihood

from studies.small_budgets.box import Box
from studies.small_budgets.meter import Meter
from studies.small_budgets.problem import Params, Problem

_MOST_ENUMERATED = 20_000
_STARTS = {"num_restarts": 10, "raw_samples": 512}  # as in BoTorch's tutorials


def _bounds(box: Box) -> Any:
    return torch.tensor([[0, axis.high] for axis in box.axes], dtype=torch.double).T


def _fitted(box: Box, rows: Any, column: Any) -> Any:
    """Choices are one-hot. MixedSingleTaskGP takes seconds to fit, for each output and each point."""
    unordered = {index: axis.count for index, axis in enumerate(box.axes) if axis.is_unordered}
    ordered = [index for index in range(len(box.axes)) if index not in unordered]
    steps = {}
    if ordered:
        steps["scale"] = Normalize(len(box.axes), indices=ordered, bounds=_bounds(box)[:, ordered])
    if unordered:
        encoders = {
            index: partial(torch.nn.functional.one_hot, num_classes=count)  # type: ignore[arg-type]
            for index, count in unordered.items()
        }
        steps["encode"] = NumericToCategoricalEncoding(len(box.axes), unordered, encoders)
    model = SingleTaskGP(rows, column, input_transform=ChainedInputTransform(**steps))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def _acquisition(problem: Problem, box: Box, rows: Any, outcomes: Any) -> Any:
    """`outcomes` has the gain, which BoTorch maximizes, and then the limits."""
    models = [_fitted(box, rows, column) for column in outcomes.split(1, dim=1)]
    if problem.noise:
        (model,) = models  # no noisy problem has limits
        return qLogNoisyExpectedImprovement(model, rows)
    if not problem.limits:
        return LogExpectedImprovement(models[0], outcomes.max())
    limits = dict.fromkeys(range(1, len(models)), (None, 0.0))
    feasible = outcomes[(outcomes[:, 1:] <= 0).all(dim=1)]
    if len(feasible) == 0:
        return LogProbabilityOfFeasibility(ModelListGP(*models), limits)
    return LogConstrainedExpectedImprovement(ModelListGP(*models), feasible[:, 0].max(), 0, limits)


def _linear_rules(problem: Problem, box: Box) -> dict[str, Any]:
    if problem.mixture is None:
        return {}
    shares = torch.arange(box.first_share, len(box.axes))
    rule = (shares, -torch.ones(len(shares), dtype=torch.double), -1.0)
    return {"equality_constraints" if problem.mixture.is_exact else "inequality_constraints": [rule]}


def _next_row(problem: Problem, box: Box, acquisition: Any, rows: Any) -> list[float]:
    levels = {index: [float(i) for i in range(axis.count)] for index, axis in enumerate(box.axes) if axis.count}
    options = {"q": 1, **_STARTS, **_linear_rules(problem, box)}
    if len(levels) == len(box.axes) and math.prod(map(len, levels.values())) <= _MOST_ENUMERATED:
        grid = torch.cartesian_prod(*(torch.tensor(level, dtype=torch.double) for level in levels.values()))
        best, _ = optimize_acqf_discrete(acquisition, 1, grid, X_avoid=None if problem.noise else rows)
    elif levels:
        ordered = {index: level for index, level in levels.items() if not box.axes[index].is_unordered}
        unordered = {index: level for index, level in levels.items() if box.axes[index].is_unordered}
        best, _ = optimize_acqf_mixed_alternating(acquisition, _bounds(box), ordered, unordered, **options)
    else:
        best, _ = optimize_acqf(acquisition, _bounds(box), **options)
    return best[0].tolist()


def log_expected_improvement(meter: Meter) -> Params | None:
    torch.set_num_threads(1)
    torch.manual_seed(meter.seed)
    problem, box = meter.problem, Box(meter.problem, as_shares=True)
    opening = max(5, min(2 * len(box.axes), problem.budget // 5))  # Ax's rule
    sobol = torch.quasirandom.SobolEngine(len(box.axes), scramble=True, seed=meter.seed)
    rows = torch.empty(0, len(box.axes), dtype=torch.double)
    outcomes = torch.empty(0, 1 + len(problem.limits), dtype=torch.double)
    with warnings.catch_warnings(action="ignore"):
        while meter.left:
            if meter.spent < opening:
                row = box.from_unit(sobol.draw(dtype=torch.double)[0].tolist())
            else:
                row = _next_row(problem, box, _acquisition(problem, box, rows, outcomes), rows)
            cost, limits = meter.evaluate(box.params(row), may_recall=True)
            rows = torch.cat([rows, rows.new_tensor([row])])
            outcomes = torch.cat([outcomes, outcomes.new_tensor([[-cost, *limits]])])
        if not problem.noise:
            return meter.best_seen()
        means = _fitted(box, rows, outcomes).posterior(rows).mean
    return box.params(rows[means.argmax()].tolist())

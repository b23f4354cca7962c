"""The best step within a ball, by quadratic models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from swarmtune.arrays import Bools, Floats


class Quadratic(NamedTuple):
    level: float
    gradient: Floats
    hessian: Floats

    def value(self, z: Floats) -> float:
        return float(self.level + z @ (self.gradient + 0.5 * self.hessian @ z))

    def slope(self, z: Floats) -> Floats:
        return self.gradient + self.hessian @ z


class Region(NamedTuple):
    """Steps z of length up to `radius` that keep `shape @ z` from `low` to `high`."""

    radius: float
    shape: Floats
    low: Floats
    high: Floats


def evening_out(hessian: Floats, rate: float, flattest: float) -> Floats:
    """A change of coordinates that keeps volumes. At a rate of 1, it makes the curvature alike in every direction.

    No direction counts as flatter than `flattest` times the mean, since small curvatures are the least sure.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    logs = np.log(np.abs(curvatures) + flattest * np.abs(curvatures).mean() + 1e-300)
    return directions * np.exp(-0.5 * rate * (logs - logs.mean()))


def in_ball(gradient: Floats, hessian: Floats, radius: float) -> Floats:
    """The exact minimum, by Newton's method on the multiplier (More and Sorensen 1983)."""
    curvatures, directions = np.linalg.eigh(hessian)
    pull = -(gradient @ directions)
    scale = np.abs(curvatures).max() + np.linalg.norm(pull) / radius
    if scale == 0:
        return np.zeros(len(gradient))
    pull, curvatures = pull / scale, (curvatures - min(0.0, curvatures[0])) / scale + 1e-13 * (curvatures[0] <= 0)
    step = pull / np.maximum(curvatures, 1e-30)
    for _ in range(30):
        length = np.linalg.norm(step)
        if length <= 1.01 * radius:
            break
        curvatures = curvatures + (length / radius - 1) * length**2 / (step @ (step / np.maximum(curvatures, 1e-30)))
        step = pull / curvatures
    return directions @ step


def in_box(model: Quadratic, region: Region) -> Floats:
    """Variables that would leave their bounds are pinned there one group after another, and the rest solved again."""
    pinned: Bools = region.low == region.high
    places = np.where(pinned, region.low, 0.0)
    step = np.zeros(len(places))
    for _ in range(8):
        if pinned.any():
            basis, triangle = np.linalg.qr(region.shape[pinned].T, mode="complete")
            count = int(pinned.sum())
            step, free = basis[:, :count] @ np.linalg.solve(triangle[:count].T, places[pinned]), basis[:, count:]
            room = region.radius**2 - step @ step
            if free.size and room > 0:
                step = step + free @ in_ball(model.slope(step) @ free, free.T @ model.hessian @ free, room**0.5)
        else:
            step = in_ball(model.gradient, model.hessian, region.radius)
        moves = region.shape @ step
        inside = np.clip(moves, region.low, region.high)
        outside = (inside != moves) & ~pinned
        if not outside.any():
            break
        reach = np.where(outside, inside / np.where(outside, moves, 1.0), np.inf)  # the share of the step that fits
        outside &= reach <= np.median(reach[outside])
        pinned, places = pinned | outside, np.where(outside, inside, places)
    return step


def within_limits(model: Quadratic, limits: Sequence[Quadratic], region: Region) -> Floats:
    """As `in_box`, with each limit at or below 0. Where they cannot all be met, the step comes nearest to that."""
    radius, dim = region.radius, len(model.gradient)

    def normalised(quadratic: Quadratic) -> Quadratic:
        gradient, hessian = radius * quadratic.gradient, radius**2 * quadratic.hessian
        size = np.linalg.norm(gradient) + np.linalg.norm(hessian) or 1.0
        return Quadratic(quadratic.level / size, gradient / size, hessian / size)

    near = [limit for limit in map(normalised, limits) if limit.level > -1]
    if not near:
        return in_box(model, region)
    from scipy.optimize import minimize  # slow to import, and most problems have no limits

    goal = normalised(model._replace(level=0.0))
    levels, gradients, hessians = (np.array(field) for field in zip(*near, strict=True))
    slack = np.maximum(levels, 0.0)
    lengths = np.linalg.norm(region.shape, axis=1)
    rows, low, high = region.shape / lengths[:, None], region.low / (radius * lengths), region.high / (radius * lengths)
    is_pinned = low == high
    walls = np.vstack([rows[~is_pinned & (low > -1)], -rows[~is_pinned & (high < 1)]])
    gaps = np.concatenate([-low[~is_pinned & (low > -1)], high[~is_pinned & (high < 1)]])

    # The last unknown is the share of the present violations that is left, which is 1 at the start.
    def margins(x: Floats) -> Floats:
        z = x[:-1]
        return np.concatenate(
            [x[-1] * slack - levels - (gradients + 0.5 * hessians @ z) @ z, walls @ z + gaps, [1 - z @ z, x[-1]]]
        )

    def margin_slopes(x: Floats) -> Floats:
        slopes = np.zeros((len(levels) + len(walls) + 2, dim + 1))
        slopes[:-1, :-1] = np.vstack([-gradients - hessians @ x[:-1], walls, -2 * x[:-1]])
        slopes[: len(levels), -1], slopes[-1, -1] = slack, 1.0
        return slopes

    constraints = [{"type": "ineq", "fun": margins, "jac": margin_slopes}]
    if is_pinned.any():
        pins = np.column_stack([rows[is_pinned], np.zeros(is_pinned.sum())])
        constraints.append({"type": "eq", "fun": lambda x: pins @ x - low[is_pinned], "jac": lambda x: pins})
    solved = minimize(
        lambda x: (goal.value(x[:-1]) + 100 * x[-1], np.append(goal.slope(x[:-1]), 100.0)),
        np.append(np.zeros(dim), 1.0),
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options={"maxiter": 30, "ftol": 1e-12},
    ).x[:-1]
    return radius * solved / max(1.0, float(np.linalg.norm(solved)))

"""An optimizer as a generator of the gest-api standard, which libEnsemble and Xopt drive. It needs the extra `gest`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from swarmtune.algorithms import AUTO, find_algorithm
from swarmtune.core.arguments import as_number
from swarmtune.core.optimizer import MOST_PARALLEL, Optimizer
from swarmtune.errors import SwarmtuneError, from_extra, is_number, whole_number
from swarmtune.spaces.space import Params
from swarmtune.spaces.variables import Choice, Float, Int, Variable
from swarmtune.trials import RESERVED

from_extra("gest_api", "gest", "swarmtune.gest")

from gest_api import vocs as standard  # noqa: E402
from gest_api.generator import Generator  # noqa: E402

__all__ = ["SwarmGenerator"]


def _is_an_array(dtype: Any) -> bool:
    """NumPy has many ways to write one, such as (float, (3,)), "(3,)f8" and "f8,f8"."""
    if isinstance(dtype, tuple | list):
        return len(dtype) > 1 or _is_an_array(dtype[0])
    return dtype is not None and bool(np.dtype(dtype).shape or np.dtype(dtype).names)


def _variable(name: str, given: Any) -> Variable:
    if _is_an_array(given.dtype):
        raise SwarmtuneError(f"{name} is an array; give each of its numbers a name of its own.")
    if isinstance(given, standard.DiscreteVariable):  # a set, whose order differs between processes
        return Choice(sorted(given.values, key=lambda value: (0, value) if is_number(value) else (1, str(value))))
    low, high = given.domain
    if not math.isfinite(high - low):
        raise SwarmtuneError(f"{name} has no finite range; contextual variables are not supported.")
    is_whole = given.dtype is not None and np.dtype(given.dtype).kind in "iu"
    return Int(math.ceil(low), math.floor(high)) if is_whole else Float(low, high)


def _excesses(constraint: Any, number: float) -> list[float]:
    if isinstance(constraint, standard.BoundsConstraint):
        return [constraint.range[0] - number, number - constraint.range[1]]
    excess = (
        number - constraint.value if isinstance(constraint, standard.LessThanConstraint) else constraint.value - number
    )
    return [excess or math.ulp(0.0)]  # the standard's comparisons are strict


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


class SwarmGenerator(Generator):
    """`SwarmGenerator(vocs, budget=100, seed=1)`. Its attribute `optimizer` has the result and every evaluation.

    vocs: the variables, the objectives, and any constraints, constants and observables.
    budget: how many points it will suggest.
    algo: "auto", or a swarm's name. A swarm has at most one point per particle under way.
    batch_size: how many points `suggest()` gives when it is not told.

    Other keywords go to `Optimizer`.
    """

    returns_id = True

    def __init__(
        self,
        vocs: Any,
        budget: int = 1000,
        seed: int | None = None,
        *,
        algo: str = AUTO,
        batch_size: int = 1,
        **params: Any,
    ) -> None:
        super().__init__(vocs)
        self.vocs, self.batch_size = vocs, whole_number("batch_size", batch_size, 1)
        aims = {
            name: "maximize" if isinstance(aim, standard.MaximizeObjective) else "minimize"
            for name, aim in vocs.objectives.items()
        }
        start = {name: given.default_value for name, given in vocs.variables.items()}
        options: dict[str, Any] = {
            "direction": aims if len(aims) > 1 else next(iter(aims.values())),
            "asynchronous": find_algorithm(algo).asynchronous,
            "parallel": MOST_PARALLEL,  # the framework decides how many are under way
            "guesses": None if None in start.values() else [start],
            "keep_evaluations": True,
        }
        space = {name: _variable(name, given) for name, given in vocs.variables.items()}
        self.optimizer = Optimizer(algo, space, budget=budget, seed=seed, **options | params)
        self._spare: list[Params] = []  # asked for in a call that could not be met
        self._suggested: dict[int, Params] = {}
        self._told: set[int] = set()

    def _validate_vocs(self, vocs: Any) -> None:
        aims = list(vocs.objectives.values())
        if not aims or not all(
            isinstance(aim, standard.MinimizeObjective | standard.MaximizeObjective) for aim in aims
        ):
            raise SwarmtuneError("SwarmGenerator needs one or more objectives, each to MINIMIZE or to MAXIMIZE.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly `num_points`, or a ValueError. Without a number, up to `batch_size`."""
        count = self.batch_size if num_points is None else whole_number("num_points", num_points, 0)
        batch = self.optimizer.ask(max(0, count - len(self._spare)))
        self._spare += [params | {"_id": id_} for id_, params in zip(batch.ids.tolist(), batch.params, strict=True)]
        if num_points is not None and len(self._spare) < count:
            raise SwarmtuneError(
                f"only {len(self._spare)} of {count} points can be suggested: the budget of {self.optimizer.budget} is "
                "spent, no new point is left, or a swarm needs its results first."
            )
        points, self._spare = self._spare[:count], self._spare[count:]
        self._suggested |= {point["_id"]: point for point in points}
        return [point | {name: constant.value for name, constant in self.vocs.constants.items()} for point in points]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A result without `_id` is one from elsewhere. One with an `_id` that has been ingested corrects it."""
        checked = [self._checked(result) for result in results]
        for id_, params, value, broken, outputs in checked:
            pending = (
                k for k, point in self._suggested.items() if k not in self._told and params.items() <= point.items()
            )
            id_ = next(pending, None) if id_ is None else id_
            if id_ is None:
                self.optimizer.add([params], [value], [broken], outputs=[outputs])
            else:
                self.optimizer.tell(
                    id_, [value], [broken], outputs=[outputs], as_run=[params], replace=id_ in self._told
                )
                self._told.add(id_)

    def _checked(self, result: Mapping[str, Any]) -> tuple[int | None, Params, Any, list[float], dict[str, float]]:
        vocs, id_ = self.vocs, _plain(result.get("_id"))
        if id_ is not None and id_ not in self._suggested:
            raise SwarmtuneError(f"the _id {id_!r} was never suggested; leave _id out for a result from elsewhere.")
        known = self._suggested.get(id_, {}) | dict(result)
        for name in {*vocs.variables, *vocs.objectives, *vocs.constraints} - known.keys():
            raise SwarmtuneError(f"a result has no {name!r}; give NaN for an evaluation that failed.")
        numbers = {name: as_number(known[name], name) for name in (*vocs.objectives, *vocs.constraints)}
        broken = [excess for name, limit in vocs.constraints.items() for excess in _excesses(limit, numbers[name])]
        kept = (name for name in (*vocs.constraints, *vocs.observables) if name not in RESERVED)
        outputs = {name: float(known[name]) for name in kept if is_number(known.get(name))}
        values = [numbers[name] for name in vocs.objectives]
        return (
            id_,
            {name: _plain(known[name]) for name in vocs.variables},
            values if len(values) > 1 else values[0],
            broken,
            outputs,
        )

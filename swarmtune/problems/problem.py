"""A test function in a given dimension and box, with its seeded transforms."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from swarmtune.arrays import Floats, derived_seed
from swarmtune.errors import SwarmtuneError, one_of, real_number, switch, whole_number
from swarmtune.problems.catalogue import FUNCTIONS, Definition
from swarmtune.problems.composition import CompositionData, composition, seeded_data
from swarmtune.problems.fronts import FRONTS, FrontFunction
from swarmtune.problems.objective import CompiledObjective, formula_address
from swarmtune.problems.transforms import random_rotation, transformed
from swarmtune.spaces.space import as_box

_MOST_VARIABLES, _MOST_ROTATED_VARIABLES = 1_000_000, 5_000
# A shifted solution lands in this central share of the box.
_SHIFT_SHARE = 0.8


@dataclass(frozen=True)
class Problem:
    """A built-in problem, from `swarmtune.problem` or a suite. Call it on one point (D,) or on many (n, D)."""

    function: str
    dim: int
    box: tuple[float, float]
    shift: bool = False
    rotate: bool = False
    noise: float = 0.0
    seed: int = 0
    condition: float = 1.0
    start_box: tuple[float, float] | None = None
    threshold: float = 1e-8  # a run succeeds when its error is at most this
    label: str | None = None

    @property
    def _definition(self) -> Definition:
        return FUNCTIONS[self.function]

    @property
    def name(self) -> str:
        """As in tables, such as "shifted-ackley"."""
        prefixes = {"noisy-": self.noise > 0, "rotated-": self.rotate, "shifted-": self.shift}
        return self.label or "".join(prefix for prefix, applies in prefixes.items() if applies) + self.function

    @property
    def bounds(self) -> Floats:
        """(low, high) for each variable."""
        return np.full((self.dim, 2), self.box, dtype=float)

    @property
    def start_bounds(self) -> Floats | None:
        """Where the swarm starts, if a paper's protocol narrows that."""
        return None if self.start_box is None else np.full((self.dim, 2), self.start_box, dtype=float)

    @property
    def optimum(self) -> float:
        """The least value."""
        return self._definition.optimum

    @property
    def is_noisy(self) -> bool:
        """Whether one point can give different values."""
        return self.noise > 0 or self._definition.output_noise > 0

    @property
    def solution(self) -> Floats:
        """A point with the least value."""
        if not self.shift:
            return self._plain_solution
        draws = self._generator("shift").uniform(-1, 1, self.dim)
        low, high = self.box
        if self._definition.shift_reach is not None:
            return np.clip(self._plain_solution + self._definition.shift_reach * draws, low, high)
        return (low + high) / 2 + _SHIFT_SHARE * (high - low) / 2 * draws

    @property
    def _plain_solution(self) -> Floats:
        if self._definition.formula is None:
            return self._composition_data.offsets[0].copy()
        return np.full(self.dim, self._definition.solution, dtype=float)

    @functools.cached_property
    def _composition_data(self) -> CompositionData:
        return seeded_data(self._generator("composition"), self.dim, self._definition.rotated_parts)

    def _generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(derived_seed(purpose, self.function, self.seed))

    @functools.cached_property
    def _rotation(self) -> Floats | None:
        return random_rotation(self._generator("rotation"), self.dim, self.condition) if self.rotate else None

    def _compiled(self) -> CompiledObjective:
        """The objective for one compiled run, with its noise starting afresh."""
        formula = self._definition.formula
        plain = composition(self._composition_data) if formula is None else CompiledObjective(formula_address(formula))
        if not (self.shift or self.rotate or self.is_noisy):
            return plain
        return transformed(
            plain,
            centre=self.solution,
            inner_centre=self._plain_solution,
            rotation=self._rotation,
            input_noise=self.noise,
            output_noise=self._definition.output_noise,
            noise_seed=derived_seed("noise", self.function, self.seed),
        )

    @functools.cached_property
    def _own_objective(self) -> CompiledObjective:
        return self._compiled()

    def __call__(self, x: Any) -> Any:
        points = np.asarray(x, dtype=float)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            raise SwarmtuneError(f"{self.name} takes shape ({self.dim},) or (n, {self.dim}), got {points.shape}.")
        return self._own_objective(points) if points.ndim == 2 else float(self._own_objective(points[None])[0])

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing in another process.
        return dataclasses.asdict(self)


def problem(
    name: str,
    dim: int | None = None,
    *,
    bounds: tuple[float, float] | None = None,
    shift: bool = False,
    rotate: bool = False,
    noise: float = 0.0,
    seed: int = 0,
) -> Any:
    """A built-in test function in `dim` dimensions (10 unless the function fixes that).

    `bounds` is one (low, high) pair for every variable. `shift` moves the solution to a random place in the box,
    `rotate` turns the function about it, and `noise` adds that much times a uniform draw to each coordinate at
    each evaluation. `seed` picks the instance.

    The ZDT and DTLZ functions have several objectives and their own bounds, and take only `dim`, `shift` and `seed`.
    """
    function = one_of(
        "problem", name.lower().replace("_", "-") if isinstance(name, str) else name, [*FUNCTIONS, *FRONTS]
    )
    if function in FRONTS:
        if bounds is not None or rotate or noise:
            raise SwarmtuneError(f"{function} has its own bounds, and can be shifted but not rotated or noisy.")
        dim = whole_number(
            "dim", FRONTS[function].dim if dim is None else dim, FRONTS[function].objectives, _MOST_VARIABLES
        )
        return FrontFunction(function, dim, switch("shift", shift, False), whole_number("seed", seed, 0))
    definition = FUNCTIONS[function]
    if isinstance(definition.solution, tuple):
        own = len(definition.solution)
        if dim not in (None, own):
            raise SwarmtuneError(f"{function} has {own} variables, got dim={dim!r}.")
        dim = own
    most = _MOST_ROTATED_VARIABLES if rotate or definition.rotated_parts else _MOST_VARIABLES
    dim = whole_number(f"dim of {function}", 10 if dim is None else dim, definition.least_dim, most)
    for flag, value in (("shift", shift), ("rotate", rotate)):
        if not isinstance(value, bool | np.bool_):
            raise SwarmtuneError(f"{flag} is True or False, and `seed` picks the instance; got {flag}={value!r}.")
    low, high = as_box([definition.box if bounds is None else bounds])[0].tolist()
    noise, seed = real_number("noise", noise, 0), whole_number("seed", seed, 0)
    return Problem(function, dim, (low, high), bool(shift), bool(rotate), noise, seed)

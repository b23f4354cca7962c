"""The test functions by name, each with its usual box and its optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from swarmtune.arrays import Floats
from swarmtune.problems import functions
from swarmtune.problems.composition import BIAS


@dataclass(frozen=True)
class Definition:
    formula: Callable[[Floats], float] | None  # None for a hybrid composition, which is built from seeded data
    box: tuple[float, float]
    solution: float | tuple[float, ...] = 0.0  # one number stands for every coordinate
    optimum: float = 0.0
    least_dim: int = 1
    output_noise: float = 0.0
    shift_reach: float | None = None  # how far a shift may move the solution; None for most of the box
    rotated_parts: bool = False


FUNCTIONS = {
    "sphere": Definition(functions.sphere, (-100, 100)),
    "cigar": Definition(functions.cigar, (-100, 100)),
    "discus": Definition(functions.discus, (-100, 100)),
    "zakharov": Definition(functions.zakharov, (-100, 100)),
    "rosenbrock": Definition(functions.rosenbrock, (-30, 30), solution=1.0, least_dim=2),
    "rastrigin": Definition(functions.rastrigin, (-5.12, 5.12)),
    "noncontinuous-rastrigin": Definition(functions.noncontinuous_rastrigin, (-5.12, 5.12)),
    "schwefel": Definition(functions.schwefel, (-500, 500), solution=420.96874635998205, shift_reach=10.0),
    "ackley": Definition(functions.ackley, (-32.768, 32.768)),
    "weierstrass": Definition(functions.weierstrass, (-0.5, 0.5)),
    "griewank": Definition(functions.griewank, (-600, 600)),
    "happycat": Definition(functions.happycat, (-100, 100), solution=-1.0),
    "schwefel-2.22": Definition(functions.schwefel_2_22, (-10, 10)),
    "schwefel-1.2": Definition(functions.schwefel_1_2, (-100, 100)),
    "schwefel-2.21": Definition(functions.schwefel_2_21, (-100, 100)),
    "step": Definition(functions.step, (-100, 100)),
    "quartic": Definition(functions.quartic, (-1.28, 1.28), output_noise=1.0),
    "penalized-1": Definition(functions.penalized_1, (-50, 50), solution=-1.0),
    "penalized-2": Definition(functions.penalized_2, (-50, 50), solution=1.0),
    "six-hump-camel": Definition(
        functions.six_hump_camel, (-5, 5), (0.08984201310031807, -0.7126564030207396), -1.0316284534898774
    ),
    "branin": Definition(functions.branin, (-5, 15), (math.pi, 2.275), 5 / (4 * math.pi)),
    "goldstein-price": Definition(functions.goldstein_price, (-2, 2), (0.0, -1.0), 3.0),
    "composition": Definition(None, (-5, 5), optimum=BIAS),
    "composition-rotated": Definition(None, (-5, 5), optimum=BIAS, rotated_parts=True),
}

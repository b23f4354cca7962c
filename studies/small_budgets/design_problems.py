"""The problems on which `auto` may be designed."""

import functools
import math
import warnings

import numpy as np
from numpy.random import Generator

from studies.small_budgets.problem import Maker, Mixture, Params, Problem, Variable, among_idle, shuffled, window
from studies.small_budgets.tables import learner_table, yield_table
from swarmtune import Choice, Float, Int


def alkoxylation(generator: Generator) -> Problem:
    """The measured conversion of an enzymatic oxidation, on a grid of 108 recipes."""
    return yield_table("alkox", budget=24)


def protein_network(generator: Generator) -> Problem:
    """The recorded validation loss of a network with two layers: six ordered lists and three choices."""
    space, metrics = learner_table(generator, "HPOLib", "protein_structure")
    return Problem("learners", 50, space, lambda p: metrics(p)["val_loss"])


@functools.cache
def _friedman_samples() -> tuple[np.ndarray, np.ndarray]:
    from sklearn.datasets import make_friedman1

    features, targets = make_friedman1(450, n_features=6, noise=0.5, random_state=0)
    return 2 * features - 1, (targets - targets.mean()) / targets.std()


def support_vectors(generator: Generator) -> Problem:
    """The test error of support vector regression, whose kernel decides which parameters exist."""
    from sklearn.svm import SVR

    features, targets = _friedman_samples()

    def error(p: Params) -> float:
        with warnings.catch_warnings(action="ignore"):  # poor settings stop at max_iter
            model = SVR(max_iter=20_000, **p).fit(features[:150], targets[:150])
        return min(math.sqrt(np.mean((model.predict(features[150:]) - targets[150:]) ** 2)), 2.0)

    space: dict[str, Variable] = {
        "kernel": Choice(shuffled(generator, ["rbf", "poly", "sigmoid"])),
        "C": Float(1e-2, 1e3, log=True),
        "gamma": Float(1e-3, 10, log=True),
        "epsilon": Float(1e-3, 1, log=True),
        "degree": Int(2, 6, when={"kernel": "poly"}),
        "coef0": Float(0, 3, when={"kernel": "poly"}),
    }
    return Problem("learners", 40, space, error)


def noisy_reaction(generator: Generator) -> Problem:
    """The yield in percent of B in A -> B -> C, with a solvent that sets both rates."""
    rates = {"water": (0.3, 0.12), "ethanol": (1.0, 0.25), "toluene": (0.5, 0.02), "acetonitrile": (2.0, 0.2)}
    offset = generator.uniform(-15, 15)

    def percent(p: Params) -> float:
        warmth = (p["temperature"] - offset - 80) / 25
        forming = 0.05 * rates[p["solvent"]][0] * p["catalyst"] * math.exp(warmth)
        decaying = 0.05 * rates[p["solvent"]][1] * (1 + p["catalyst"] ** 2 / 4) * math.exp(1.6 * warmth)
        share = (math.exp(-decaying * p["minutes"]) - math.exp(-forming * p["minutes"])) / (1 - decaying / forming)
        return 100 * share

    space: dict[str, Variable] = {
        "temperature": Float(30, 150),
        "minutes": Float(2, 120, log=True),
        "catalyst": Choice([0.25, 0.5, 1.0, 2.0, 4.0, 8.0]),
        "solvent": Choice(shuffled(generator, rates)),
    }
    return Problem("noise", 32, space, percent, maximize=True, noise=4.0)


def noisy_hartmann(generator: Generator) -> Problem:
    """Hartmann's function of six variables, with its axes mirrored and reordered."""
    heights = np.array([1.0, 1.2, 3.0, 3.2])
    sharpness = np.array(
        [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
    )
    centres = 1e-4 * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )
    names = [f"x{i}" for i in range(6)]
    order, mirrors, shifts = shuffled(generator, names), generator.integers(2, size=6), generator.uniform(-0.1, 0.1, 6)

    def height(p: Params) -> float:
        x = np.abs(mirrors - np.array([p[name] for name in order])) + shifts
        return heights @ np.exp(-(sharpness * (x - centres) ** 2).sum(axis=1))

    return Problem("noise", 100, dict.fromkeys(names, Float(0, 1)), height, maximize=True, noise=0.15)


def hidden_branin(generator: Generator) -> Problem:
    """Branin's function of two variables, among ten that are idle."""

    def branin(p: Params) -> float:
        valley = p["b"] - 5.1 * p["a"] ** 2 / (4 * math.pi**2) + 5 * p["a"] / math.pi - 6
        return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(p["a"]) + 10

    left, bottom = generator.uniform(-6.5, -3.5), generator.uniform(-1.5, 1.5)
    active = {"a": Float(left, left + 15), "b": Float(bottom, bottom + 15)}
    idle: list[Variable] = [*(Float(0, 1) for _ in range(7)), Int(1, 10), Choice([1, 2, 5, 10]), Choice(list("abc"))]
    return Problem("idle variables", 40, among_idle(generator, active, idle), branin)


def percent_blend(generator: Generator) -> Problem:
    """Five ingredients in whole percent that sum to 100. Three properties should meet their targets at a low price."""
    names = shuffled(generator, ["resin", "filler", "solvent", "pigment", "wax"])
    pure = np.array([[9.0, 4, 0.5, 3, 1], [6, 9, 0.2, 7, 3], [7, 1, 5, 2, 9]])
    prices = np.array([5.0, 1, 2, 8, 6])

    def properties(x: np.ndarray) -> np.ndarray:
        return pure @ x + np.array([12 * x[0] * x[1], -10 * x[2] * x[4], -14 * x[0] * x[3]])

    targets = properties(np.array([0.46, 0.09, 0.31, 0.12, 0.02]))

    def cost(p: Params) -> float:
        x = np.array([p[name] for name in names]) / 100
        return prices @ x / 4 + math.sqrt(0.05 + ((properties(x) - targets) ** 2).sum())

    space = dict.fromkeys(sorted(names), Int(0, 100))
    return Problem("mixtures", 40, space, cost, mixture=Mixture(list(space), 100, is_exact=True))


def additives(generator: Generator) -> Problem:
    """The strength of a resin with six additives, of at most 10% in all, and its curing temperature."""
    names = [f"additive{i}" for i in range(6)]
    order = shuffled(generator, names)
    gains, saturations = np.array([22.0, 14, 9, 16, 2, -6]), np.array([3.0, 1, 0.7, 6, 2, 3])

    def strength(p: Params) -> float:
        x = np.array([p[name] for name in order])
        cure = math.exp(-(((p["temperature"] - 140 - 3 * (x[1] - 2)) / 45) ** 2))
        return cure * (30 + gains @ (1 - np.exp(-x / saturations)) + 0.5 * x[0] * x[2] - 0.9 * x[1] * x[3])

    space = dict.fromkeys(names, Float(0, 10)) | {"temperature": window(generator, 140, 100)}
    return Problem("mixtures", 50, space, strength, maximize=True, mixture=Mixture(names, 10, is_exact=False))


def coil_spring(generator: Generator) -> Problem:
    """The price of a spring from stock wire, under limits on its stress, stiffness and length when compressed."""
    # The shear modulus and the allowed stress in MPa, and the price of a cubic centimetre.
    wires = {"music": (81e3, 850, 1.5), "carbon": (79e3, 560, 1.0), "steel": (69e3, 640, 2.4), "bronze": (41e3, 380, 3)}

    def price(p: Params) -> float:
        return wires[p["material"]][2] * (p["coils"] + 2) * p["diameter"] * (math.pi * p["wire"]) ** 2 / 4000

    def stress(p: Params) -> float:
        index = p["diameter"] / p["wire"]
        shear = (4 * index + 2) / (4 * index - 3) * 8 * 300 * index / (math.pi * p["wire"] ** 2)
        return math.log(shear / wires[p["material"]][1])

    def stiffness(p: Params) -> float:
        return math.log(wires[p["material"]][0] * p["wire"] ** 4 / (8 * p["diameter"] ** 3 * p["coils"]) / 8)

    def length(p: Params) -> float:
        return (p["coils"] + 2) * p["wire"] / 45 - 1

    space: dict[str, Variable] = {
        "wire": Choice([2.0, 2.25, 2.5, 2.8, 3.2, 3.6, 4.0, 4.5, 5.0, 5.6, 6.3]),
        "diameter": Float(generator.uniform(12, 18), generator.uniform(55, 75)),
        "coils": Int(3, 20),
        "material": Choice(shuffled(generator, wires)),
    }
    return Problem("constraints", 40, space, price, limits=(stress, stiffness, length))


DESIGN: list[Maker] = [
    alkoxylation,
    protein_network,
    support_vectors,
    noisy_reaction,
    noisy_hartmann,
    hidden_branin,
    percent_blend,
    additives,
    coil_spring,
]

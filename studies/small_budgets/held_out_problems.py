"""The problems that are set aside. Do not run `auto` on them until its design is settled."""

import math

import numpy as np
from numpy.random import Generator

from studies.small_budgets.problem import Maker, Mixture, Params, Problem, Variable, among_idle, shuffled, window
from studies.small_budgets.tables import learner_table, olympus, yield_table
from swarmtune import Choice, Float, Int


def suzuki_coupling(generator: Generator) -> Problem:
    """The measured yield of a Suzuki coupling, on a grid of 256 recipes."""
    return yield_table("suzuki", budget=20)


def fullerenes(generator: Generator) -> Problem:
    """The measured share of the wanted fullerene adduct, on a grid of 216 recipes."""
    return yield_table("fullerenes", budget=30)


def network_cell(generator: Generator) -> Problem:
    """The recorded error in percent of a convolutional network, with a choice of five operations on six edges."""
    space, metrics = learner_table(generator, "NASBench201", "cifar100")
    return Problem("learners", 50, space, lambda p: 100 - metrics(p)["val_acc"])


def noisy_fermentation(generator: Generator) -> Problem:
    """The titre of a culture. Each strain likes its own temperature and pH, and only a fed batch has a feed rate."""
    strains = {"K1": (7.0, 30, 6.2), "K2": (10.0, 33, 6.8), "K3": (8.5, 35, 6.5)}

    def titre(p: Params) -> float:
        most, warmth, acidity = strains[p["strain"]]
        excess = p["temperature"] - warmth
        comfort = math.exp(-((excess / (4 if excess > 0 else 8)) ** 2) - ((p["pH"] - acidity + excess / 20) / 1.2) ** 2)
        sugar = p["glucose"] / (6 + p["glucose"] + p["glucose"] ** 2 / 70) / 0.63
        feeding = 0.55 + 0.45 * p["feed"] / 2 * math.exp(1 - p["feed"] / 2) if p["mode"] == "fed" else 0.7
        return most * comfort * sugar * feeding

    space: dict[str, Variable] = {
        "strain": Choice(shuffled(generator, strains)),
        "temperature": window(generator, 33, 16),
        "pH": window(generator, 6.8, 3),
        "glucose": Choice([2, 5, 10, 20, 40]),
        "mode": Choice(shuffled(generator, ["batch", "fed"])),
        "feed": Float(0, 8, when={"mode": "fed"}),
    }
    return Problem("noise", 40, space, titre, maximize=True, noise=0.5)


def hidden_camel(generator: Generator) -> Problem:
    """The six-hump camel's two variables and a third with a bowl, among twelve that are idle."""

    def height(p: Params) -> float:
        a, b = p["a"], p["b"]
        camel = (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2
        return 2 + camel + 3 * p["c"] ** 2

    left, bottom = generator.uniform(-2.2, -1.0), generator.uniform(-1.3, -0.9)
    active = {"a": Float(left, left + 3.2), "b": Float(bottom, bottom + 2.2), "c": window(generator, 0, 1.5)}
    return Problem("idle variables", 50, among_idle(generator, active, [Float(0, 1) for _ in range(12)]), height)


def moulding(generator: Generator) -> Problem:
    """The warping of a moulded part. Two numbers, a whole number and a choice matter, and six settings do not."""
    gates = {"edge": (0.9, 0.3), "fan": (0.4, 0.0), "pin": (1.4, -0.3), "tab": (0.7, -0.2)}

    def warping(p: Params) -> float:
        least, lag = gates[p["gate"]]
        melt, pressure, hold = (p["melt"] - 230) / 30 - lag, (p["pressure"] - 60) / 25, (p["hold"] - 4) / 6
        return least + math.sqrt(0.1 + (melt + 0.6 * pressure) ** 2 + 0.7 * (pressure - hold) ** 2) + hold**2 / 2

    active: dict[str, Variable] = {
        "melt": window(generator, 230, 80),
        "pressure": window(generator, 60, 60),
        "hold": Int(1, 12),
        "gate": Choice(shuffled(generator, gates)),
    }
    idle: list[Variable] = [*(Float(0, 1) for _ in range(4)), Int(1, 5), Choice(list("abc"))]
    return Problem("idle variables", 40, among_idle(generator, active, idle), warping)


def solar_blend(generator: Generator) -> Problem:
    """The measured degradation of a film of four materials in whole percent, smoothed between 1,020 blends."""
    names, blends, degradations = olympus("photo_pce10")

    def degradation(p: Params) -> float:
        distances = ((100 * blends - [p[name] for name in names]) ** 2).sum(axis=1)
        weights = np.exp(-(distances - distances.min()) / (2 * 4**2))
        return weights @ degradations / weights.sum()

    space = dict.fromkeys(shuffled(generator, names), Int(0, 100))
    return Problem("mixtures", 40, space, degradation, mixture=Mixture(list(space), 100, is_exact=True))


def small_network(generator: Generator) -> Problem:
    """The recorded validation loss of a network, under limits on its number of weights and its training time."""
    space, metrics = learner_table(generator, "HPOLib", "parkinsons_telemonitoring")
    limits = (
        lambda p: math.log(metrics(p)["model_size"] / 6000),
        lambda p: math.log(metrics(p)["train_time"] / 25),
    )
    return Problem("constraints", 40, space, lambda p: metrics(p)["val_loss"], limits=limits)


def bracket(generator: Generator) -> Problem:
    """The mass of a hollow cantilever, under limits on its stress and deflection. Only a box has a width."""
    # Young's modulus and the allowed stress in MPa, and the density in grams per cubic centimetre.
    metals = {"steel": (210e3, 300, 7.85), "aluminium": (70e3, 110, 2.7), "titanium": (110e3, 420, 4.5)}
    load, span = 1500, 800

    def section(p: Params) -> tuple[float, float]:
        outer, inner = p["height"], p["height"] - 2 * p["wall"]
        if p["shape"] == "tube":
            return math.pi * (outer**2 - inner**2) / 4, math.pi * (outer**4 - inner**4) / 64
        hollow = p["width"] - 2 * p["wall"]
        return p["width"] * outer - hollow * inner, (p["width"] * outer**3 - hollow * inner**3) / 12

    def mass(p: Params) -> float:
        return section(p)[0] * span * metals[p["metal"]][2] / 1e6

    def stress(p: Params) -> float:
        buckling = 3.6 * metals[p["metal"]][0] * (p["wall"] / p["height"]) ** 2
        return math.log(load * span * p["height"] / 2 / section(p)[1] / min(metals[p["metal"]][1], buckling))

    def deflection(p: Params) -> float:
        return math.log(load * span**3 / (3 * metals[p["metal"]][0] * section(p)[1]) / 6)

    space: dict[str, Variable] = {
        "metal": Choice(shuffled(generator, metals)),
        "shape": Choice(shuffled(generator, ["tube", "box"])),
        "height": Float(generator.uniform(25, 40), generator.uniform(130, 160)),
        "wall": Float(0.5, 8, log=True),
        "width": Float(20, 80, when={"shape": "box"}),
    }
    return Problem("constraints", 40, space, mass, limits=(stress, deflection))


HELD_OUT: list[Maker] = [
    suzuki_coupling,
    fullerenes,
    network_cell,
    noisy_fermentation,
    hidden_camel,
    moulding,
    solar_blend,
    small_network,
    bracket,
]

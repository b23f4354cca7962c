"""The realistic problems that were set aside until the design of `auto` was settled."""

import functools
import math
from typing import Any

import numpy as np
from scipy import integrate

from studies.budgets.meter import Outcome, Task, numbered
from studies.circuit import filter as circuit
from swarmtune import Choice, Float, Int, Space, read_space
from swarmtune.arrays import Floats
from swarmtune.spaces.variables import Variable

_FILTER = read_space(circuit.SPACE)


def active_filter(x: Floats) -> Outcome:
    """The filter of studies/circuit, simulated by ngspice."""
    return circuit.simulate(_FILTER.named(x)), ()


def _admissions(x: Floats) -> Floats:
    contact, onset, recovery, seeded, lockdown, admitted = x

    def change(state: Floats, day: float) -> list[float]:
        susceptible, exposed, infectious = state
        infected = contact * (1 - lockdown / (1 + math.exp((40 - day) / 3))) * susceptible * infectious
        return [-infected, infected - onset * exposed, onset * exposed - recovery * infectious]

    course = integrate.odeint(change, [1, seeded, 0], np.arange(0, 120.0, 4), rtol=1e-7, atol=1e-12)
    return np.sqrt(np.abs(1e6 * admitted * onset * course[:, 1]))


_ADMITTED = _admissions(np.array([0.55, 0.25, 0.16, 3e-5, 0.72, 0.04])) + np.random.default_rng(2).normal(0, 0.5, 30)


def epidemic(x: Floats) -> Outcome:
    """The misfit of an SEIR model with a lockdown to noisy hospital admissions."""
    return float(((_admissions(x) - _ADMITTED) ** 2).sum()), ()


def speed_reducer(x: Floats) -> Outcome:
    """The weight of Golinski's gearbox, under eleven limits and with a whole number of teeth."""
    face, module, teeth, first_length, second_length, first, second = x
    weight = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (first**2 + second**2)
        + 7.4777 * (first**3 + second**3)
        + 0.7854 * (first_length * first**2 + second_length * second**2)
    )
    pitch = module * teeth
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * first_length**3 / (pitch * first**4),
        1.93 * second_length**3 / (pitch * second**4),
        math.sqrt((745 * first_length / pitch) ** 2 + 16.9e6) / (110 * first**3),
        math.sqrt((745 * second_length / pitch) ** 2 + 157.5e6) / (85 * second**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * first + 1.9) / first_length,
        (1.1 * second + 1.9) / second_length,
    ]
    return weight, [ratio - 1 for ratio in ratios]


_UNITS = np.random.default_rng(3).uniform((120, 7.5, 3e-4, 100, 0.035), (500, 9, 3e-3, 300, 0.085), (15, 5))


def dispatch(x: Floats) -> Outcome:
    """The fuel cost of 15 generators with valve points, and the price of missing the demand."""
    capacity, linear, quadratic, ripple, frequency = _UNITS.T
    fuel = linear * x + quadratic * x**2 + ripple * np.abs(np.sin(frequency * x))
    return float(fuel.sum() + 20 * abs(x.sum() - 0.62 * capacity.sum())), ()


_towns = np.random.default_rng(4)
_HOMES = (_towns.uniform(0.1, 0.9, (12, 1, 2)) + _towns.normal(0, 0.07, (12, 25, 2))).reshape(-1, 2) @ [1, 1j]


def coverage(x: Floats) -> Outcome:
    """How many of 300 homes are out of reach of 15 masts."""
    return float((np.abs(_HOMES[:, None] - (x[::2] + 1j * x[1::2])).min(axis=1) > 0.085).sum()), ()


_HOURS = np.arange(24)
_NET_LOAD = 3 + 2.5 * np.exp(-((_HOURS - 19) ** 2) / 6) - 5 * np.exp(-((_HOURS - 12.5) ** 2) / 10)
_TARIFF = np.select([_HOURS < 6, (_HOURS > 16) & (_HOURS < 22)], [0.12, 0.45], 0.25)


def battery(x: Floats) -> Outcome:
    """A day's bill under a schedule for a battery that fills up, idles at small orders, and wears at each start."""
    charge, flows = 2.0, np.zeros(24)
    for hour, order in enumerate(x.tolist()):
        flows[hour] = 0.0 if abs(order) < 0.5 else min(max(order, -charge), 12 - charge)
        charge += flows[hour]
    drawn = _NET_LOAD + np.where(flows > 0, flows / 0.93, flows * 0.93)
    starts = np.count_nonzero(np.diff(np.sign(flows)))
    return float(np.where(drawn > 0, _TARIFF, 0.04) @ drawn + 0.6 * drawn.max() + 0.08 * starts - 0.1 * charge), ()


_WAVELENGTHS = np.linspace(420, 680, 14)


def coating(x: Floats) -> Outcome:
    """The mean reflectance, in percent, of glass under six layers of two materials."""
    admittance = np.full(len(_WAVELENGTHS), 1.52 + 0j)
    for thickness, index in zip(x, (2.1, 1.38) * 3, strict=True):
        phase = 2 * np.pi * index * thickness / _WAVELENGTHS
        cosine, sine = np.cos(phase), 1j * np.sin(phase)
        admittance = (admittance * cosine + index * sine) / (cosine + admittance * sine / index)
    return float(100 * (np.abs((1 - admittance) / (1 + admittance)) ** 2).mean()), ()


def reactors(x: Floats) -> Outcome:
    """The loss of four tanks in a row that make B from A, and spoil it. The simulation crashes if one runs away."""
    raw, product = 1.0, 0.0
    for kelvin, minutes in x.reshape(4, 2):
        making, spoiling = 0.2 * math.exp(6000 / 350 - 6000 / kelvin), 0.02 * math.exp(4000 / 350 - 4000 / kelvin)
        raw /= 1 + making * minutes
        if making * raw > 0.11:  # more heat than the jacket removes
            return math.nan, ()
        product = (product + making * minutes * raw) / (1 + spoiling * minutes)
    return 1 - product + 0.002 * float(x[1::2].sum()), ()


@functools.cache
def _digits() -> tuple[Floats, Any]:
    from sklearn.datasets import load_digits
    from sklearn.decomposition import PCA

    images, digits = load_digits(return_X_y=True)
    components = PCA(40, svd_solver="full").fit(images[:200]).transform(images[:600])
    return components / components[:, 0].std(), digits[:600]


def kernel_ridge(x: Floats) -> Outcome:
    """The held-out squared error of scikit-learn's kernel ridge on principal components of its digits."""
    from sklearn.kernel_ridge import KernelRidge

    (components, digits), kernel = _digits(), ("laplacian", "polynomial", "rbf")[int(x[0])]
    features, marks = components[:, : int(x[3])] / components.std(axis=0)[: int(x[3])] ** x[4], np.eye(10)[digits]
    model = KernelRidge(kernel=kernel, alpha=x[1], gamma=x[2], degree=int(x[5])).fit(features[:200], marks[:200])
    return float(((model.predict(features[200:]) - marks[200:]) ** 2).sum(axis=1).mean()), ()


_EPIDEMIC = [Float(0.1, 2, log=True), Float(0.05, 1, log=True), Float(0.03, 1, log=True), Float(1e-7, 1e-2, log=True)]
_GEARS: list[Variable] = [
    Float(2.6, 3.6),
    Float(0.7, 0.8),
    Int(17, 28),
    *[Float(7.3, 8.3)] * 2,
    Float(2.9, 3.9),
    Float(5, 5.5),
]
_KERNEL_RIDGE: dict[str, Variable] = {
    "kernel": Choice(["laplacian", "polynomial", "rbf"]),
    "alpha": Float(1e-6, 100, log=True),
    "gamma": Float(1e-4, 10, log=True),
    "components": Int(2, 40),
    "whitening": Float(0, 1),
    "degree": Int(1, 5, when={"kernel": "polynomial"}),
}
HELD_OUT = {
    "active filter": Task(_FILTER, active_filter),
    "epidemic": Task(numbered([*_EPIDEMIC, Float(0, 1), Float(0.003, 0.3, log=True)]), epidemic),
    "speed reducer": Task(numbered(_GEARS), speed_reducer, 11, 1e4),
    "dispatch": Task(numbered([Float(0, capacity) for capacity in _UNITS[:, 0].tolist()]), dispatch),
    "coverage": Task(numbered([Float(0, 1)] * 30), coverage),
    "battery": Task(numbered([Float(-4, 4)] * 24), battery),
    "coating": Task(numbered([Float(5, 160)] * 6), coating, noise=0.1),
    "reactors": Task(numbered([Float(310, 420), Float(0.3, 30, log=True)] * 4), reactors),
    "kernel ridge": Task(Space(_KERNEL_RIDGE), kernel_ridge),
}

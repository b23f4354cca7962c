"""The realistic problems on which `auto` was designed."""

import functools
import math
from typing import Any

import numpy as np
from scipy import integrate, linalg

from studies.budgets.meter import Outcome, Task, numbered
from swarmtune import Choice, Float, Int, Space
from swarmtune.arrays import Floats
from swarmtune.spaces.variables import Variable


def _populations(x: Floats) -> Floats:
    def change(state: Floats, time: float) -> list[float]:  # of the logarithms, which cannot turn negative
        return [x[0] - x[1] * math.exp(state[1]), x[2] * math.exp(state[0]) - x[3]]

    return integrate.odeint(change, np.log(x[4:]), np.arange(13.0), rtol=1e-7, atol=1e-7, mxstep=5000)


_COUNTED = _populations(np.array([0.55, 0.028, 0.024, 0.8, 33, 6])) + np.random.default_rng(1).normal(0, 0.05, (13, 2))


def predator_prey(x: Floats) -> Outcome:
    """The misfit of the Lotka-Volterra equations' four rates and two starting values to noisy counts."""
    return float(((_populations(x) - _COUNTED) ** 2).sum()), ()


def welded_beam(x: Floats) -> Outcome:
    """The cost of a welded cantilever, under limits on shear, bending, buckling and deflection."""
    weld, length, height, width = x
    load, span = 6000.0, 14.0
    direct, radius = load / (math.sqrt(2) * weld * length), math.hypot(length, weld + height) / 2
    polar = 2 * math.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    torsion = load * (span + length / 2) * radius / polar
    shear = math.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * 30e6 * height * width**3 / (6 * span**2) * (1 - height / (2 * span) * math.sqrt(30 / 48))
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (span + length), [
        shear / 13_600 - 1,
        6 * load * span / (width * height**2) / 30_000 - 1,
        weld - width,
        4 * load * span**3 / (30e6 * height**3 * width) / 0.25 - 1,
        1 - buckling / load,
    ]


def pressure_vessel(x: Floats) -> Outcome:
    """The cost of a tank of a given volume, whose plates come in sixteenths of an inch."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2 + shell**2 * (3.1661 * length + 19.84 * radius)
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


_WINDS = np.radians(np.arange(0, 360, 30) + 7)
_WIND_SHARES = np.array([2, 2, 3, 4, 5, 6, 10, 16, 22, 16, 9, 5]) / 100


def wind_farm(x: Floats) -> Outcome:
    """The share of their power that ten turbines lose to each other's wakes, whose edges are sharp."""
    places = x[::2] + 1j * x[1::2]
    apart = (places[:, None] - places) * np.exp(-1j * _WINDS)[:, None, None]
    wake = 50 + 0.075 * np.abs(apart.real)
    is_behind = (apart.real >= 0) & (np.abs(apart.imag) < wake) & ~np.eye(len(places), dtype=bool)
    deficit = np.sqrt(((is_behind * 0.6 * (50 / wake) ** 2) ** 2).sum(axis=2))
    return float(1 - _WIND_SHARES @ (np.maximum(1 - deficit, 0) ** 3).mean(axis=1)), ()


_BANDS = np.r_[np.linspace(0, 0.3, 30), np.linspace(0.42, 1, 58)] * np.pi
_COSINES = np.cos(np.outer(_BANDS, np.arange(16)))


def fir_filter(x: Floats) -> Outcome:
    """The worst ripple of a low-pass filter whose 16 coefficients are rounded to 8 bits."""
    return float(np.abs(_COSINES @ (np.rint(x * 128) / 128) - (_BANDS < 1)).max()), ()


def radar_code(x: Floats) -> Outcome:
    """The highest side lobe of a pulse of 25 phases."""
    pulse = np.exp(1j * np.append(0, x))
    return float(np.abs(np.correlate(pulse, pulse, "full")[: len(x) - 1]).max()), ()


_DEMAND, _HOLDING = np.array([120, 900, 45, 3000]), np.array([4, 0.6, 15, 0.2])


def inventory(x: Floats) -> Outcome:
    """The yearly cost of four stocks, each with an order size and a reorder level, in one small store."""
    size, level = x[:4], x[4:] * _DEMAND
    shortage = 0.04 * _DEMAND * np.logaddexp(0, (0.1 * _DEMAND - level) / (0.04 * _DEMAND))
    cost = _DEMAND / size * (30 + 5 * _HOLDING * shortage) + _HOLDING * (size / 2 + level)
    return float(cost.sum() + 0.5 * max(0.0, _HOLDING @ (size + level) - 900)), ()


def two_loops(x: Floats) -> Outcome:
    """The squared error and effort of two coupled control loops. The simulation crashes where they are unstable."""
    system = np.zeros((8, 8))  # per loop: three lags in a row, and the error's integral
    for loop, (gain, reset, lead) in enumerate(x.reshape(2, 3)):
        own, other, lag = 4 * loop, 4 - 4 * loop, 1 + loop
        system[own, [own, own + 1, own + 2, own + 3]] = -1, -gain * lead / lag, gain * (lead / lag - 1), -gain * reset
        system[own + 1, [own, own + 1, other]] = 1, -1, 0.6
        system[own + 2, [own + 1, own + 2]] = 1 / lag, -1 / lag
        system[own + 3, own + 2] = 1
    if np.linalg.eigvals(system).real.max() > -1e-6:
        return math.nan, ()
    energy = linalg.solve_continuous_lyapunov(system.T, -np.diag([0.05, 0, 1, 0.5] * 2))
    return float(energy[2, 2] + energy[6, 6]), ()


@functools.cache
def _diabetes() -> tuple[Any, Any]:
    from sklearn.datasets import load_diabetes

    features, progress = load_diabetes(return_X_y=True)
    return features / features.std(axis=0), (progress - progress.mean()) / progress.std()


def support_vectors(x: Floats) -> Outcome:
    """The held-out error of scikit-learn's support vector regression on its diabetes data."""
    from sklearn.svm import NuSVR

    (features, progress), kernel = _diabetes(), ("poly", "rbf", "sigmoid")[int(x[0])]
    model = NuSVR(kernel=kernel, C=x[1], gamma=x[2], nu=x[3], degree=int(x[4]), coef0=1.0, max_iter=2000)
    return float(((model.fit(features[:200], progress[:200]).predict(features[200:]) - progress[200:]) ** 2).mean()), ()


def _logs(*ranges: tuple[float, float]) -> list[Float]:
    return [Float(low, high, log=True) for low, high in ranges]


_SUPPORT_VECTORS: dict[str, Variable] = {
    "kernel": Choice(["poly", "rbf", "sigmoid"]),
    "C": Float(1e-3, 1e3, log=True),
    "gamma": Float(1e-4, 10, log=True),
    "nu": Float(0.05, 1),
    "degree": Int(1, 5, when={"kernel": "poly"}),
}
DESIGN = {
    "predator and prey": Task(
        numbered(_logs((0.1, 2), (0.005, 0.5), (0.005, 0.5), (0.1, 2), (5, 100), (1, 100))), predator_prey
    ),
    "welded beam": Task(numbered([Float(0.125, 2), Float(0.1, 10), Float(0.1, 10), Float(0.1, 2)]), welded_beam, 5, 5),
    "pressure vessel": Task(numbered([Int(1, 99)] * 2 + [Float(10, 200)] * 2), pressure_vessel, 3, 2e4),
    "wind farm": Task(numbered([Float(0, 900)] * 20), wind_farm),
    "FIR filter": Task(numbered([Float(-0.5, 1)] * 16), fir_filter),
    "radar code": Task(numbered([Float(0, 2 * math.pi)] * 24), radar_code),
    "inventory": Task(numbered(_logs((2, 5000)) * 4 + [Float(0, 1)] * 4), inventory, noise=0.05),
    "two control loops": Task(numbered(_logs((0.1, 100), (0.01, 10), (0.01, 10)) * 2), two_loops),
    "support vectors": Task(Space(_SUPPORT_VECTORS), support_vectors),
}

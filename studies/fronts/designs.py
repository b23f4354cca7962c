"""Engineering designs with several objectives. Each gives its costs, and numbers that must not exceed 0."""

import math
import re
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmtune import Choice, Float, Int, Space
from swarmtune.spaces.variables import Variable

Result = tuple[Sequence[float], Sequence[float]]


@dataclass(frozen=True)
class Design:
    variables: Sequence[Variable]
    evaluate: Callable[..., Result]  # of the variables' values
    noise: float = 0.0  # the deviation of the logarithm of a factor on each cost

    @property
    def space(self) -> Space:
        return Space({f"x{d}": variable for d, variable in enumerate(self.variables)})


def four_bar_truss(a: float, b: float, c: float, d: float) -> Result:
    """Volume against displacement."""
    root = math.sqrt(2)
    return [200 * (2 * a + root * b + math.sqrt(c) + d), 0.01 * (2 / a + 2 * root / b - 2 * root / c + 2 / d)], []


def welded_beam(h: float, length: float, t: float, b: float) -> Result:
    """Price against deflection, under limits on shear, bending and buckling."""
    radius, direct = math.hypot(length, h + t) / 2, 6000 / (math.sqrt(2) * h * length)
    twist = 6000 * (14 + length / 2) * radius / (math.sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4))
    shear = math.sqrt(direct**2 + twist**2 + direct * twist * length / radius)
    buckling = 64746 * (1 - 0.0282346 * t) * t * b**3
    limits = [shear / 13600 - 1, 504000 / (b * t * t) / 30000 - 1, h - b, 1 - buckling / 6000]
    return [1.10471 * h * h * length + 0.04811 * t * b * (14 + length), 2.1952 / (b * t**3)], limits


def radiator(fins: int, height: float, thickness: float, speed: float, metal: str) -> Result:
    """A finned heat sink's thermal resistance, mass and fan power."""
    conductivity, density = {"aluminium": (200, 2700), "copper": (390, 8900), "steel": (50, 7800)}[metal]
    gap = (0.1 - fins * thickness) / (fins - 1)
    film = 11 * speed**0.7 * (max(gap, 2e-4) / 0.003) ** 0.2
    reach = height * math.sqrt(2 * film / (conductivity * thickness))
    resistance = 1 / (film * 0.2 * fins * height * math.tanh(reach) / reach) + 0.5 / conductivity
    power = 0.1 * height * speed**3 * (0.6 + 0.003 / max(gap, 2e-4))
    return [resistance, density * 0.1 * (fins * height * thickness + 5e-4), power], [1 - gap / 1e-3, resistance - 1.5]


def flow_reactor(temperature: float, minutes: float, excess: float, strength: float) -> Result:
    """Volume and waste for each unit of the product in A -> B -> C."""
    warmth = (temperature - 80) / 30
    forming, decaying = 0.6 * excess * strength * math.exp(warmth), 0.02 * excess * math.exp(1.7 * warmth)
    share = (math.exp(-decaying * minutes) - math.exp(-forming * minutes)) / (1 - decaying / forming) + 0.01
    return [minutes / (strength * share), (1 + 0.7 * excess + 0.8 / strength) / share], []


def wing(span: float, chord: float, depth: float, skin: float, taper: float) -> Result:
    """Mass, drag, stalling speed and the tip's deflection."""
    area = span * chord * (1 + taper) / 2
    mass = 2700 * 2.1 * area * skin * (1 + depth) + 4 * span
    weight, stiffness = 9.81 * (400 + mass), 7e10 * skin * chord**3 * depth**2 / 5
    induced = weight**2 / (1500 * math.pi * span**2 * (0.95 - 0.4 * (taper - 0.4) ** 2))
    drag = induced + 1500 * area * 0.006 * (1 + 2 * depth + 60 * depth**4)
    stall = math.sqrt(2 * weight / (1.2 * area * (1.1 + 3 * depth)))
    return [mass, drag, stall, weight * span**3 / (160 * stiffness * (0.5 + taper / 2))], [drag / 500 - 1]


def two_bar_truss(left: float, right: float, height: float) -> Result:
    """Volume against stress, which has a limit."""
    long, short = math.hypot(4, height), math.hypot(1, height)
    stress = max(20 * long / (height * left), 80 * short / (height * right))
    return [left * long + right * short, stress], [stress / 1e5 - 1]


def disc_brake(inner: float, outer: float, force: float, surfaces: int) -> Result:
    """Mass against stopping time, under limits on size, pressure, temperature and torque."""
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    if abs(squares) < 1e-9:
        return [math.nan, math.nan], [0.0] * 5
    limits = [
        1 - (outer - inner) / 20,
        2.5 * (surfaces + 1) / 30 - 1,
        force / (3.14 * abs(squares)) / 0.4 - 1,
        2.22e-3 * force * abs(cubes) / squares**2 - 1,
        1 - 2.66e-2 * force * surfaces * cubes / squares / 900,
    ]
    return [4.9e-5 * squares * (surfaces - 1), 9.82e6 * squares / (force * surfaces * cubes)], limits


def i_beam(height: float, width: float, web: float, flange: float) -> Result:
    """Cross-section against deflection, under a limit on stress."""
    clear = height - 2 * flange + 1e-9
    bending = web * clear**3 + 2 * width * flange * (4 * flange**2 + 3 * height * clear)
    stress = 180_000 * height / bending + 15_000 * width / (clear * web**3 + 2 * flange * width**3)
    return [2 * width * flange + web * clear, 60_000 / bending], [stress / 16 - 1]


def turning(speed: float, feed: float, passes: int, nose: float) -> Result:
    """Minutes, tool wear and roughness for one turned part."""
    depth, cutting = 6 / passes, passes * 47 / (speed * feed)
    life = (330 / (speed * feed**0.3 * depth**0.2)) ** 4 * nose**0.5
    roughness = 32 * feed**2 / nose + 0.3 * nose * depth + 60 / speed
    return [cutting + 0.2 * passes + 2 * cutting / life, cutting / life + 0.01, roughness], []


def controller(gain: float, reset: float, rate: float, smoothing: float, weight: float) -> Result:
    """A PID loop around three lags and a delay: its error, its effort and its overshoot after a step."""
    states, queue, total, seen, error, effort, peak, before = [0.0] * 3, [0.0] * 5, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0
    for _ in range(300):
        slope = (states[2] - seen) / smoothing
        seen, total = seen + 0.1 * slope, total + 0.1 * (1 - states[2])
        push = gain * (weight - states[2] + total / reset - rate * slope)
        queue.append(push)
        states = [
            x + 0.1 * (u - x) / lag for x, u, lag in zip(states, [queue.pop(0), *states[:2]], (2, 1, 0.5), strict=True)
        ]
        error, effort, before = error + 0.1 * abs(1 - states[2]), effort + abs(push - before), push
        peak = max(peak, states[2])
    return [error, effort], [math.log(peak / 1.1)]


_CIRCUIT = Path(__file__).parent.parent / "circuit" / "filter.cir.template"


def active_filter(r1: float, r2: float, c1: float, c2: float) -> Result:
    """The deviation from a wanted curve against the capacitors' size, simulated by ngspice."""
    netlist = _CIRCUIT.read_text()
    for name, value in {"R1": r1, "R2": r2, "C1": c1, "C2": c2}.items():
        netlist = netlist.replace(f"{{{name}}}", repr(float(value)))
    printed = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True, check=False).stdout
    deviation, peak = (float(re.findall(rf"{name} = (\S+)", printed)[-1]) for name in ("deviation", "peak"))
    return [deviation, math.log10(c1 + c2) + 9], [peak - 3]


def _log(low: float, high: float) -> Float:
    return Float(low, high, log=True)


_ROOT = math.sqrt(2)
_METALS = Choice(["steel", "aluminium", "copper"])
DESIGN = {
    "four-bar truss": Design([Float(1, 3), Float(_ROOT, 3), Float(_ROOT, 3), Float(1, 3)], four_bar_truss),
    "welded beam": Design([Float(0.125, 5), Float(0.1, 10), Float(0.1, 10), Float(0.125, 5)], welded_beam),
    "radiator": Design([Int(5, 50), Float(0.01, 0.08), Float(3e-4, 3e-3), Float(0.5, 6), _METALS], radiator),
    "flow reactor": Design([Float(40, 140), _log(0.3, 10), Float(1, 4), Float(0.1, 0.5)], flow_reactor, noise=0.03),
    "wing": Design([Float(7, 18), Float(0.7, 2), Float(0.08, 0.2), Float(8e-4, 3e-3), Float(0.3, 1)], wing),
}
HELD_OUT = {
    "two-bar truss": Design([Float(1e-5, 0.01), Float(1e-5, 0.01), Float(1, 3)], two_bar_truss),
    "disc brake": Design([Float(55, 80), Float(75, 110), Float(1000, 3000), Int(2, 20)], disc_brake),
    "I-beam": Design([Float(10, 80), Float(10, 50), Float(0.9, 5), Float(0.9, 5)], i_beam),
    "turning": Design([Float(60, 300), Float(0.05, 0.5), Int(1, 6), Choice([0.4, 0.8, 1.2, 1.6])], turning, noise=0.03),
    "controller": Design([_log(0.1, 6), _log(0.7, 12), Float(0, 2), Float(0.15, 1), Float(0, 1)], controller),
    "active filter": Design([_log(1e3, 1e5), _log(1e3, 1e5), _log(1e-10, 1e-7), _log(1e-10, 1e-7)], active_filter),
}


def bbob_biobj(function: int, dim: int, instance: int) -> Design:
    import cocoex

    suite = cocoex.Suite("bbob-biobj", f"instances:{instance}", f"dimensions:{dim} function_indices:{function}")
    problem = suite[0]
    return Design([Float(-5, 5)] * dim, lambda *x, _=suite: (problem(np.array(x)).tolist(), []))

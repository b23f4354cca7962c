"""Sizes the filter with `auto` and with the best swarm. Needs ngspice."""

import contextlib
import itertools
import math
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import swarmtune as st
from studies.record import table, write_page
from swarmtune.spaces.space import Params

HERE = Path(__file__).parent
SPACE, TEMPLATE = HERE / "space.toml", HERE / "filter.cir.template"
RESULT = r"deviation = (\S+)"
SPECIFICATION_DB, BUDGET, SEEDS = 0.1, 1500, range(1, 16)


def command(folder: Path, *options: Any) -> list[str]:
    files = ["--space", SPACE, "--template", TEMPLATE, "--out", folder, "--regex", RESULT]
    optimize = [sys.executable, "-m", "swarmtune", "optimize", "--workers", 1, *options, *files]
    return [*map(str, optimize), "--", "ngspice", "-b", "filter.cir"]


def by_command(folder: Path, *options: Any) -> Any:
    subprocess.run(command(folder, *options), check=True, capture_output=True)
    return st.load(folder)


def simulate(params: Params) -> float:
    netlist = re.sub(r"\{([RC]\d)\}", lambda found: repr(params[found[1]]), TEMPLATE.read_text())
    output = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True, check=True).stdout
    return float(re.findall(RESULT, output)[0])


def deviation_by_formula(params: Params) -> float:
    """The same figure from the stages' transfer functions, as a check on the netlist."""
    frequency = np.geomspace(100, 10_000, 41)
    s, response = 2j * np.pi * frequency, np.ones(41, dtype=complex)
    follower = 1 / (1 + (1 + 1j * frequency / 10) / 1e5)
    for r, c in ((params["R1"], params["C1"]), (params["R2"], params["C2"])):
        response *= follower / (1 + s * r * (2 * 4.7e-9 + c * (1 - follower)) + s**2 * r**2 * c * 4.7e-9)
    return float(np.abs(20 * np.log10(np.abs(response)) + 10 * np.log10(1 + (frequency / 1000) ** 8)).max())


def needed(result: Any) -> float:
    return result.reached_at or math.inf


def best_swarm(seeds: range) -> tuple[str, int, int]:
    """The name, size and budget that meet the specification soonest, by the formula, which is far quicker."""

    def median_needed(swarm: tuple[str, int, int]) -> float:
        options: dict[str, Any] = {
            "algo": swarm[0],
            "swarm_size": swarm[1],
            "budget": swarm[2],
            "target": SPECIFICATION_DB,
        }
        return float(np.median([needed(st.minimize(deviation_by_formula, space, seed=s, **options)) for s in seeds]))

    space, swarms = st.read_space(SPACE), [name for name in st.algorithms() if name != "auto"]
    return min(itertools.product(swarms, (5, 10, 20), (500, BUDGET)), key=median_needed)


def across_kills(work: Path) -> list[list[Any]]:
    """Kills the command until it finishes in spite of that."""
    options, generator, folder = ("--algo", "auto", "--budget", 300), random.Random(1), work / "killed"
    seen: dict[int, float] = {}
    kills = lost = 0

    def stored() -> dict[int, float]:
        with contextlib.suppress(st.SwarmtuneError):  # the folder is not there at first
            return dict(st.load(folder).history.set_index("id")["value"].dropna())
        return {}

    while True:
        with subprocess.Popen(command(folder, *options), stdout=subprocess.DEVNULL) as process:
            while len(now := stored()) <= len(seen) and process.poll() is None:
                time.sleep(0.02)
            time.sleep(generator.uniform(0, 0.2))
            process.kill()
        after = stored()
        lost += sum(after.get(id_) != value for id_, value in (seen | now).items())
        seen = after
        if process.returncode == 0:
            break
        kills += 1
    is_same = st.load(folder).history.equals(by_command(work / "unbroken", *options).history)
    return [
        ["kills", kills],
        ["lost results", lost],
        ["the same history as an unbroken run", "yes" if is_same else "no"],
    ]


def main() -> None:
    swarm, size, budget = best_swarm(SEEDS)
    searches = {
        "auto": ["--algo", "auto", "--budget", BUDGET],
        f"{swarm}, {size} particles": ["--algo", swarm, "--param", f"swarm_size={size}", "--budget", budget],
    }
    rows = []
    with tempfile.TemporaryDirectory() as work:
        for name, options in searches.items():
            results = [
                by_command(Path(work) / f"{name} {seed}", *options, "--seed", seed, "--target", SPECIFICATION_DB).result
                for seed in SEEDS
            ]
            counts = sorted(map(needed, results))
            gap = max(abs(result.fun - deviation_by_formula(result.params)) for result in results)
            rows.append([name, *(f"{counts[k]:,}" for k in (7, 0, -1)), sum(map(math.isfinite, counts)), gap])
        killed = across_kills(Path(work))
    write_page(
        "circuit.filter",
        "An active filter sized with ngspice",
        f"A fourth-order Sallen-Key low-pass must stay within {SPECIFICATION_DB} dB of a 1 kHz Butterworth response "
        f"from 100 Hz to 10 kHz. The table counts the simulations that `swarmtune optimize` needs for that, over "
        f"{len(SEEDS)} seeds; inf means not within the budget. The swarm is the best on these same seeds of all 14, "
        f"with 5, 10 or 20 particles and a budget of 500 or {BUDGET:,}. The last column checks the netlist against "
        "the stages' transfer functions.",
        table(["", "median", "least", "most", "runs that met it", "largest gap to the formula, dB"], rows),
        "A run of `auto` with 300 simulations, killed (-9) at random moments and started again:",
        table(["", ""], killed),
    )


if __name__ == "__main__":
    main()

"""Sizes the filter through `swarmtune optimize` and through a Python ask/tell loop. Needs ngspice."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import swarmtune as st
from studies.record import table, write_page
from swarmtune.space import Params

HERE = Path(__file__).parent
SPACE, TEMPLATE = HERE / "space.toml", HERE / "filter.cir.template"
RESULT = r"deviation = (\S+)"
ALGO, SWARM_SIZE, SEED, BUDGET = "pso", 10, 1, 1500
SPECIFICATION_DB = 0.1


def by_command(folder: Path, budget: int) -> Any:
    search = f"--budget {budget} --algo {ALGO} --param swarm_size={SWARM_SIZE} --seed {SEED}".split()
    files = ["--space", SPACE, "--template", TEMPLATE, "--out", folder, "--regex", RESULT]
    argv = [
        sys.executable,
        "-m",
        "swarmtune",
        "optimize",
        *search,
        *map(str, files),
        "--",
        "ngspice",
        "-b",
        "filter.cir",
    ]
    subprocess.run(argv, check=True, stdout=subprocess.DEVNULL)
    return st.load(folder).result


def simulate(params: Params) -> float:
    netlist = re.sub(r"\{([RC]\d)\}", lambda found: repr(params[found[1]]), TEMPLATE.read_text())
    output = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True, check=True).stdout
    return float(re.findall(RESULT, output)[0])


def by_loop(budget: int) -> Any:
    opt = st.optimizer(ALGO, st.read_space(SPACE), budget=budget, seed=SEED, swarm_size=SWARM_SIZE)
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, [simulate(params) for params in batch.params])
    return opt.result


def deviation_by_formula(params: Params) -> float:
    """The same figure from the stages' transfer functions, as a check on the netlist."""
    frequency = np.geomspace(100, 10_000, 41)
    s, response = 2j * np.pi * frequency, np.ones(41, dtype=complex)
    follower = 1 / (1 + (1 + 1j * frequency / 10) / 1e5)
    for r, c in ((params["R1"], params["C1"]), (params["R2"], params["C2"])):
        response *= follower / (1 + s * r * (2 * 4.7e-9 + c * (1 - follower)) + s**2 * r**2 * c * 4.7e-9)
    return float(np.abs(20 * np.log10(np.abs(response)) + 10 * np.log10(1 + (frequency / 1000) ** 8)).max())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        results = {"swarmtune optimize": by_command(Path(folder), BUDGET), "Python ask/tell": by_loop(BUDGET)}
    rows = [
        [way, r.fun, deviation_by_formula(r.params), "yes" if r.fun <= SPECIFICATION_DB else "no", *r.params.values()]
        for way, r in results.items()
    ]
    write_page(
        "circuit.filter",
        "An active filter sized with ngspice",
        f"A fourth-order Sallen-Key low-pass must stay within {SPECIFICATION_DB} dB of a 1 kHz Butterworth response "
        f"from 100 Hz to 10 kHz. {ALGO} with {SWARM_SIZE} particles gets {BUDGET:,} simulations.",
        table(["driven by", "worst deviation, dB", "by formula", "meets it", *st.read_space(SPACE)], rows),
    )


if __name__ == "__main__":
    main()

"""MiniSat (Debian: minisat) on generated 3-SAT formulas, tuned for its time or for its number of propagations."""

import functools
import os
import re
import select
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import swarmtune as st
from studies.tuners.scenario import Scenario
from swarmtune.spaces.space import Params

INSTANCES, _CLAUSES_PER_VARIABLE = 20, 4.26  # where about half of the formulas can be satisfied
_SWITCH, _LEVELS = ["off", "on"], ["none", "some", "full"]
SPACE = st.Space(
    {
        "luby": st.Choice(_SWITCH),
        "ccmin_mode": st.Choice(_LEVELS),
        "phase_saving": st.Choice(_LEVELS),
        "rnd_init": st.Choice(_SWITCH),
        "random": st.Choice(_SWITCH),
        "pre": st.Choice(_SWITCH),
        "elim": st.Choice(_SWITCH, when={"pre": "on"}),
        "asymm": st.Choice(_SWITCH, when={"pre": "on"}),
        "rcheck": st.Choice(_SWITCH, when={"pre": "on"}),
        "rnd_freq": st.Float(0.01, 0.9, log=True, when={"random": "on"}),
        "var_decay": st.Float(0.05, 0.999),
        "rfirst": st.Int(1, 1000, log=True),
        "rinc": st.Float(1.1, 4.0),
    }
)
DEFAULTS = {
    **dict.fromkeys(("luby", "pre", "elim"), "on"),
    **dict.fromkeys(("rnd_init", "random", "asymm", "rcheck"), "off"),
    **{"ccmin_mode": "full", "phase_saving": "full", "var_decay": 0.95, "rfirst": 100, "rinc": 2.0},
}
_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def _formula(variables: int, instance: int) -> Path:
    generator, count = np.random.default_rng([variables, instance]), round(_CLAUSES_PER_VARIABLE * variables)
    clauses = (generator.random((count, variables)).argsort()[:, :3] + 1) * generator.choice([-1, 1], (count, 3))
    path = Path(_FOLDER.name, f"{variables}-{instance}.cnf")
    path.write_text(f"p cnf {variables} {count}\n" + "".join(f"{a} {b} {c} 0\n" for a, b, c in clauses))
    return path


def _command(params: Params, variables: int, instance: int, seed: int) -> list[str]:
    argv = ["minisat", f"-rnd-seed={seed % 2**30 + 1}", str(_formula(variables, instance))]
    for name, value in params.items():
        flag = name.replace("_", "-")
        if value in _SWITCH:
            argv += [] if name == "random" else [f"-{flag}" if value == "on" else f"-no-{flag}"]
        else:
            argv.append(f"-{flag}={_LEVELS.index(value) if value in _LEVELS else value}")
    return argv


def propagations(params: Params, instance: int, seed: int) -> float:
    printed = subprocess.run(_command(params, 100, instance, seed), capture_output=True, text=True).stdout
    return float(re.findall(r"propagations +: (\d+)", printed)[0])


def seconds(params: Params, instance: int, seed: int, cap: float) -> float:
    """Processor time, up to the cap. It needs Linux."""
    with subprocess.Popen(_command(params, 170, instance, seed), stdout=subprocess.DEVNULL) as solver:
        ended, used, has_ended = os.pidfd_open(solver.pid), 0.0, False
        while used < cap and not has_ended:
            has_ended = bool(select.select([ended], [], [], max(cap - used, 1e-3))[0])
            used = int(Path(f"/proc/{solver.pid}/schedstat").read_text().split()[0]) / 1e9
        os.close(ended)
        solver.kill()
    if has_ended and solver.returncode not in (10, 20):
        raise RuntimeError(f"minisat exited with {solver.returncode}")
    return min(used, cap)


ABOUT = f"MiniSat with 13 parameters, of which 9 are choices, on {INSTANCES} random 3-SAT formulas"
SCENARIO = Scenario(
    "minisat",
    f"{ABOUT} of 100 variables; the cost is its number of propagations",
    SPACE,
    DEFAULTS,
    INSTANCES,
    propagations,
)

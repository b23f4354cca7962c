import subprocess
import sys

import pytest
from gest_api.generator import Generator
from gest_api.vocs import VOCS, ContinuousVariable

from swarmtune.gest import SwarmGenerator

PROBLEM = VOCS(
    variables={"x": [-3, 3], "n": {1, 2, 4}},
    objectives={"f": "MAXIMIZE"},
    constraints={"c": ["LESS_THAN", 1]},
    constants={"top": 5.0},
    observables={"o"},
)
ENSEMBLE = """
import numpy as np
from gest_api.vocs import VOCS, ContinuousVariable
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from swarmtune.gest import SwarmGenerator

def simulate(point):
    return {"f": (point["x"] - 1) ** 2 + (point["y"] + 0.5) ** 2}

if __name__ == "__main__":
    vocs = VOCS(variables={"x": [-3, 3], "y": [-2, 2]}, objectives={"f": "MINIMIZE"})
    generator = SwarmGenerator(vocs, budget=100, seed=1)
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="threads", nworkers=2, gen_on_manager=True),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        gen_specs=GenSpecs(generator=generator, initial_batch_size=2, batch_size=2, vocs=vocs),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        exit_criteria=ExitCriteria(sim_max=40),
    )
    history = ensemble.run()[0]
    print(history["f"][history["sim_ended"]].min(), generator.optimizer.result.nfev)
"""


def evaluated(point):
    return point | {"f": point["top"] - (point["x"] - 2) ** 2 - abs(point["n"] - 2), "c": point["x"], "o": 7}


@pytest.mark.parametrize(("algo", "budget"), [("auto", 100), ("pso", 600)])
def test_a_loop_finds_the_best_within_the_constraint(algo, budget):
    generator = SwarmGenerator(PROBLEM, budget=budget, seed=1, algo=algo)
    for _ in range(budget // 4):
        generator.ingest([evaluated(point) for point in reversed(generator.suggest(4))])
    generator.finalize()
    result = generator.optimizer.result
    assert isinstance(generator, Generator) and result.params["n"] == 2 and 0.97 < result.params["x"] < 1
    assert set(generator.optimizer.evaluations["o"]) == {7} and generator.suggest() == []
    with pytest.raises(ValueError, match="budget"):
        generator.suggest(1)


def test_results_from_elsewhere_unknown_ids_and_too_many_points():
    generator = SwarmGenerator(PROBLEM, seed=1, algo="pso", swarm_size=5)
    generator.ingest([evaluated({"x": 0.5, "n": 2, "top": 5})])
    with pytest.raises(ValueError, match="never suggested"):
        generator.ingest([evaluated({"x": 0.5, "n": 2, "top": 5, "_id": 3})])
    with pytest.raises(ValueError, match="only 5 of 6"):
        generator.suggest(6)
    assert generator.optimizer.result.fun == 2.75 and [point["_id"] for point in generator.suggest(5)] == [
        0,
        1,
        2,
        3,
        4,
    ]


@pytest.mark.parametrize("objectives", [{}, {"f": "EXPLORE"}, {"f": "MINIMIZE", "g": "EXPLORE"}])
def test_other_objectives_are_refused(objectives):
    with pytest.raises(ValueError, match="each to MINIMIZE or to MAXIMIZE"):
        SwarmGenerator(VOCS(variables={"x": [0, 1]}, objectives=objectives))


def test_inside_libensemble(tmp_path):
    (tmp_path / "ensemble.py").write_text(ENSEMBLE)
    done = subprocess.run([sys.executable, "ensemble.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr[-2000:]
    best, told = map(float, done.stdout.split()[-2:])
    assert best < 1e-3 and told >= 38


@pytest.mark.parametrize(("module", "package"), [("gest", "gest_api"), ("sklearn", "sklearn")])
def test_a_missing_extra_names_the_install_command(module, package):
    script = f"import sys; sys.modules[{package!r}] = None; import swarmtune.{module}"
    last = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()[-1]
    assert f'pip install ".[{module}]"' in last


@pytest.mark.parametrize("dtype", ["(3,)f8", "3f8", "f8,f8", (float, (3,))])
def test_an_array_is_refused_however_it_is_written(dtype):
    vocs = VOCS(variables={"x": ContinuousVariable(domain=[0, 1], dtype=dtype)}, objectives={"f": "MINIMIZE"})
    with pytest.raises(ValueError, match="x is an array"):
        SwarmGenerator(vocs)

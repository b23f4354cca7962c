"""What can go wrong between the coordinator and its worker processes."""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import swarmtune as st
from tests.helpers import PLANE_TOML, bowl

RUN = {"bounds": [(-5, 5)] * 2, "algo": "pso", "budget": 60, "seed": 1}


def written():
    return int(dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())["wchar"])


def test_an_objectives_data_is_not_sent_with_every_point():
    data, before = np.zeros(1_000_000), written()
    result = st.minimize(lambda x: bowl(x - data[:2]), workers=2, **RUN)
    assert written() - before < 8 * data.nbytes and result.fun == st.minimize(bowl, **RUN).fun


def test_a_generator_that_is_copied_into_workers_is_pointed_out():
    generator = np.random.default_rng()
    with pytest.warns(UserWarning, match="same numbers"):
        st.minimize(lambda x: x[0] + generator.normal(), workers=2, **RUN)


def test_only_the_run_that_kills_its_worker_is_a_failed_run():
    def target(params, instance, seed):
        return os._exit(1) if params["a"] == 0 else params["a"]

    study = st.tune(target, {"a": st.Int(0, 9)}, deterministic=True, runs=60, seed=1, workers=2)
    failed = study.runs.query("cost.isna()")
    assert study.best == {"a": 1} and failed["a"].tolist() == [0] and "killed its worker" in failed["error"].iloc[0]


def test_a_callers_executor_that_breaks_is_a_clear_error():
    with ProcessPoolExecutor(1) as pool, pytest.raises(st.SwarmtuneError, match="Finished work is kept"):
        st.minimize(lambda x: os._exit(1), executor=pool, **RUN)


def test_a_program_that_stops_being_there_spends_nothing(cli):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    (cli.folder / "sim").write_text("#!/bin/sh\nrm sim\necho $1\n")
    (cli.folder / "sim").chmod(0o755)
    flags = ["--space", "space.toml", "--budget", 30, "--workers", 1, "--out", "run", "--algo", "pso"]
    assert "fault of the machine" in cli.error("optimize", *flags, "--", "./sim", "{x}", "{y}")
    assert st.load(cli.folder / "run").history["status"].tolist() == ["ok", "pending"]

import signal
import subprocess
import sys
import threading

import pandas as pd
import pytest
from distributed import Client

import swarmtune as st
from studies.cluster import loopback_cluster
from tests.helpers import PLANE, PLANE_TOML, bowl, noisy_target, wait_until, write_program


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with loopback_cluster(tmp_path_factory.mktemp("dask"), workers=2) as started:
        yield started


def test_commands_on_dask_equal_local_ones(cli, cluster):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    write_program(cli.folder / "sim", "print(float(sys.argv[1]) * float(sys.argv[2]))")
    for command, program, key in [
        (["tune", "--algo", "pso", "--runs", 100, "--budget", 300, "--validation-runs", 5], [], "validation"),
        (["compare", "--algo", "pso,clpso", "--problem", "sphere", "--budget", 300], [], "summary"),
        (["optimize", "--space", "space.toml", "--budget", 25], ["--", "./sim", "{x}", "{y}"], "best"),
    ]:
        remote = cli.json(*command, "--out", f"{key}-dask", "--scheduler", cluster.address, *program)
        assert remote[key] == cli.json(*command, "--out", f"{key}-local", *program)[key]


def test_a_clients_executor_runs_lambdas(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        remote = st.minimize(lambda x: bowl(x), [(-1, 1)] * 2, budget=40, seed=1, workers=client.get_executor())
    assert remote.fun == st.minimize(bowl, [(-1, 1)] * 2, budget=40, seed=1).fun


def test_a_lost_workers_runs_are_redone(cluster, tmp_path):
    busy, victim = tmp_path / "busy", cluster.workers[0]

    def target(params, instance, seed, victim_pid=victim.pid):
        import os

        if os.getpid() == victim_pid and seed % 5 == 0:
            busy.touch()
            threading.Event().wait(300)
        return noisy_target(params, instance, seed)

    killer = threading.Thread(target=lambda: (wait_until(busy.exists), victim.send_signal(signal.SIGKILL)))
    killer.start()
    with Client(cluster.address, set_as_default=False) as client:
        remote = st.tune(target, PLANE, runs=300, seed=1, executor=client.get_executor())
    killer.join()
    assert victim.wait() == -signal.SIGKILL
    pd.testing.assert_frame_equal(remote.runs, st.tune(noisy_target, PLANE, runs=300, seed=1).runs)


def test_without_dask_the_error_says_what_to_install():
    script = "import sys; sys.modules['distributed'] = None; from swarmtune.cli import main; main()"
    argv = [sys.executable, "-c", script, "compare", "--algo", "pso", "--scheduler", "tcp://127.0.0.1:1"]
    assert "needs Dask" in subprocess.run(argv, capture_output=True, text=True).stderr

import logging
import signal
import subprocess
import sys
import threading

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import swarmtune as st
from studies.loopback import loopback_cluster
from swarmtune.errors import MachineFaultError
from swarmtune.execution import process
from swarmtune.execution.cluster import Cluster
from tests.helpers import PLANE, PLANE_TOML, bowl, is_running, noisy_target, wait_until, write_program

QUIET = {"dashboard_address": None, "worker_dashboard_address": None, "silence_logs": logging.CRITICAL}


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
    assert 'pip install ".[dask]"' in subprocess.run(argv, capture_output=True, text=True).stderr


@pytest.fixture
def own_cluster():
    """In this process, with two workers."""
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", **QUIET
    ) as started:
        yield started


def test_equal_calls_are_all_made(own_cluster, tmp_path):
    def f(params, log=tmp_path / "calls"):
        with log.open("a") as file:
            file.write("x")
        return params["n"]

    with Client(own_cluster, set_as_default=False) as client:
        st.minimize(f, {"n": st.Int(1, 2)}, algo="pso", budget=60, seed=1, executor=client.get_executor())
    assert (tmp_path / "calls").stat().st_size == 60


def optimize(cli, cluster, body):
    (cli.folder / "space.toml").write_text(PLANE_TOML)
    write_program(cli.folder / "sim", body)
    flags = ["--space", "space.toml", "--budget", 30, "--algo", "pso", "--out", "run"]
    return ["optimize", *flags, "--scheduler", cluster.scheduler_address, "--", "./sim", "{x}", "{y}"]


def test_a_node_that_cannot_start_the_program_gets_no_more_runs(cli, own_cluster, monkeypatch):
    real, broken = process._start, own_cluster.workers[0].address

    def start(argv, **options):
        if get_worker().address == broken:
            raise FileNotFoundError(2, "No such file or directory")
        return real(argv, **options)

    monkeypatch.setattr(process, "_start", start)
    done = cli.run(*optimize(cli, own_cluster, "print(sys.argv[1])"))
    assert "30 told (0 failed)" in done.stdout and done.stderr.count("gets no more runs") == 1


@pytest.mark.parametrize("is_restricted", [False, True])
def test_after_a_fault_runs_may_go_to_later_workers_unless_the_user_has_named_some(own_cluster, is_restricted):
    first, second = (worker.address for worker in own_cluster.workers.values())
    fault = MachineFaultError("no program")
    fault.worker = first
    with Client(own_cluster, set_as_default=False) as client:
        pool = Cluster(client.get_executor(**{"workers": [first, second]} if is_restricted else {}))
        pool.avoid(fault)
        assert pool.executor._kwargs["workers"] == [second]
        assert pool.executor._kwargs["allow_other_workers"] is not is_restricted


def test_sigterm_ends_the_programs_on_the_workers(cli, own_cluster):
    pids = cli.folder / "pids"
    running = cli.start(
        *optimize(cli, own_cluster, "print(os.getpid(), file=open('pids', 'a'), flush=True); time.sleep(300)")
    )
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 2)
    running.terminate()
    assert "Interrupted" in running.communicate()[1] and not any(map(is_running, pids.read_text().split()))


def test_a_lost_scheduler_is_one_line_and_the_run_resumes(cli, own_cluster):
    command = optimize(
        cli, own_cluster, "open('ran', 'w'); time.sleep(0.3 * os.path.exists('slow')); print(sys.argv[1])"
    )
    (cli.folder / "slow").touch()
    running = cli.start(*command)
    wait_until((cli.folder / "ran").exists)
    own_cluster.close()
    (line,) = running.communicate(timeout=90)[1].splitlines()
    (cli.folder / "slow").unlink()
    assert "scheduler was lost" in line and "30 told (0 failed)" in cli(*command[:9], *command[11:])


def test_only_the_runs_that_kill_their_worker_fail():
    def f(x):
        import os

        threading.Event().wait(0.05)
        return os._exit(1) if x[0] > 0.99 else x[0]

    guesses = [[0.1], [1.0], [0.2], [0.3], [0.995], [0.4], [0.5], [0.6]]
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "600s"}),
        LocalCluster(n_workers=1, threads_per_worker=3, host="127.0.0.1", **QUIET) as restarting,
        Client(restarting, set_as_default=False) as client,
    ):
        result = st.minimize(f, [(0, 1)], algo="pso", budget=8, guesses=guesses, executor=client, keep_evaluations=True)
    runs = result.evaluations
    assert len(runs) == 8 and sorted(runs.loc[runs["status"] == "failed", "x0"]) == [0.995, 1.0]


def test_a_worker_that_a_local_cluster_gives_up_is_started_again(tmp_path):
    def f(x, died=tmp_path / "died"):
        import os

        if not died.exists():
            died.touch()
            os._exit(1)
        threading.Event().wait(0.2)
        return x[0]

    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **QUIET) as impatient,
        Client(impatient, set_as_default=False) as client,
    ):
        result = st.minimize(f, [(0, 1)], algo="pso", budget=8, executor=client)
    assert (result.nfev, result.nfail) == (8, 0)


def test_a_cluster_without_workers_says_so_once(monkeypatch, caplog):
    monkeypatch.setattr("swarmtune.execution.cluster._SECONDS_BEFORE_NOTICE", 0.0)
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", **QUIET) as empty,
        Client(empty, set_as_default=False) as client,
    ):
        threading.Thread(target=lambda: (wait_until(lambda: "no workers" in caplog.text), empty.scale(1))).start()
        result = st.minimize(bowl, [(0, 1)], algo="pso", budget=8, executor=client)
    assert result.nfev == 8 and caplog.text.count("no workers") == 1

import shutil
import signal

import pytest

import swarmtune as st
from studies.circuit import filter as circuit
from tests.helpers import PLANE, PLANE_TOML, bowl, drive, is_running, wait_until, write_program

BOWL = "x, y = map(float, sys.argv[1:3])\nprint('solving')\nprint((x - 0.3) * (x - 0.3) + (y - 0.3) * (y - 0.3))"


@pytest.fixture
def optimize(cli):
    (cli.folder / "space.toml").write_text(PLANE_TOML)

    def arguments(body, *options):
        write_program(cli.folder / "sim", body)
        return [
            "optimize",
            "--space",
            "space.toml",
            "--budget",
            35,
            "--workers",
            3,
            "--out",
            "run",
            *options,
            "--",
            "./sim",
            "{x}",
            "{y}",
        ]

    return arguments


def expected():
    opt = st.optimizer("clpso", PLANE, budget=35, seed=1)
    drive(opt, bowl)
    return opt.result


def test_it_equals_a_python_loop_and_refuses_another_program(cli, optimize):
    result = cli.json(*optimize(BOWL))
    assert (result["best_value"], result["best"], result["told"]) == (expected().fun, expected().params, 35)
    assert "program.argv was" in cli.error(*optimize(BOWL), "--finer")


def test_failures_keep_their_logs_and_the_run_goes_on(cli, optimize):
    result = cli.json(*optimize("if float(sys.argv[1]) > 1: sys.exit('mesh broke')\n" + BOWL, "--asynchronous"))
    logs = [path.read_text() for path in cli.folder.glob("run/evaluations/*/stderr.log")]
    assert result["told"] == 35 and logs == ["mesh broke\n"] * result["failed"] != []
    assert all("mesh broke" in reason for reason in st.load(cli.folder / "run").failures.values())


def test_it_stops_early_when_everything_fails_and_spends_nothing(cli, optimize):
    message = cli.error(*optimize("sys.exit('no licence')"))
    assert "all failed" in message and "no licence" in message and "exit code 1" in message
    assert cli.json(*optimize(BOWL))["best_value"] == expected().fun


@pytest.mark.parametrize("workers", [1, 3])
def test_ctrl_c_leaves_no_children_and_the_run_resumes(cli, optimize, workers):
    pids = cli.folder / "pids"
    hang = "if os.path.exists('hang'):\n    os.fork()\n"
    hang += "    print(os.getpid(), file=open('pids', 'a'), flush=True)\n    time.sleep(300)\n"
    (cli.folder / "hang").touch()
    process = cli.start(*optimize(hang + BOWL, "--workers", workers))
    wait_until(lambda: pids.exists() and len(pids.read_text().split()) == 2 * workers)
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in process.communicate()[1] and process.returncode == 130
    assert not any(map(is_running, pids.read_text().split()))
    (cli.folder / "hang").unlink()
    assert cli.json(*optimize(hang + BOWL))["best_value"] == expected().fun


def test_a_warm_start_and_a_target(cli, optimize):
    (cli.folder / "start.csv").write_text("x,y,value\n0.3,0.3,\n1,1,0.98\n")
    result = cli.json(*optimize(BOWL, "--start", "start.csv", "--target", 0))
    assert result["best"] == {"x": 0.3, "y": 0.3} and result["told"] < 10 and "target" in result["message"]


def test_tuning_a_program(cli):
    (cli.folder / "space.toml").write_text(PLANE_TOML.replace("high = 2", "high = 2\ndefault = -1"))
    write_program(cli.folder / "sim", "assert sys.argv[3] in 'abc' and int(sys.argv[4]) >= 0\n" + BOWL)
    instances = ["--instance", "a", "--instance", "b", "--held-out", "c", "--validation-runs", 6]
    result = cli.json(
        "tune", "--space", "space.toml", "--runs", 150, *instances, "--", "./sim", "{x}", "{y}", "{instance}", "{seed}"
    )
    assert bowl(list(result["best"].values())) < 0.1 and result["improved"] and result["failed_runs"] == 0


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed (Debian: ngspice)")
@pytest.mark.parametrize("algo", ["pso", "auto"])
def test_a_short_sizing_of_the_filter_with_ngspice(tmp_path, algo):
    by_command = circuit.by_command(tmp_path, "--algo", algo, "--budget", 150).result
    by_loop = st.minimize(circuit.simulate, st.read_space(circuit.SPACE), algo=algo, budget=150, seed=1)
    assert (by_command.fun, by_command.params) == (by_loop.fun, by_loop.params)
    assert by_loop.fun < by_loop.history[9, 1] / 2
    assert by_loop.fun == pytest.approx(circuit.deviation_by_formula(by_loop.params), abs=0.02)

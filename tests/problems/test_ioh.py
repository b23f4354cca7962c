import json
import sys

import ioh
import numpy as np
import pytest

import swarmtune as st


def test_the_suite_gives_iohs_values_less_their_optimum():
    x = np.array([0.5, -1.0, 2.0])
    for number, problem in enumerate(st.suite("bbob", 3).problems, 1):
        theirs = ioh.get_problem(number, 1, 3)
        assert problem(x) == pytest.approx(theirs(x) - theirs.optimum.y)


def test_tuning_on_it_holds_out_half(cli):
    flags = ["--algo", "pso", "--suite", "bbob", "--dim", 2, "--budget", 60, "--runs", 100, "--validation-runs", 2]
    rows = cli.json("tune", *flags, "--workers", 1)["by_instance"]
    assert [row["group"] for row in rows] == ["tuning"] * 12 + ["held_out"] * 12
    assert all(row["defaults"] >= 0 for row in rows) and rows[12]["instance"] == "f2-ellipsoid"


@pytest.mark.parametrize("workers", [1, 2])
def test_any_ioh_problem_is_a_problem_whatever_its_direction(workers):
    problems = [ioh.get_problem(1, 3, 2), ioh.get_problem("OneMax", 1, 6, ioh.ProblemClass.PBO)]
    errors = st.compare(["pso"], problems, budget=1500, repeats=2, seed=1, workers=workers).runs["error"]
    assert len(errors) == 4 and errors.between(0, 1e-3).all()


def test_minimize_takes_one_too():
    sphere, ones = ioh.get_problem(1, 3, 2), ioh.get_problem("OneMax", 1, 6, ioh.ProblemClass.PBO)
    assert st.minimize(sphere, algo="pso", budget=1500, seed=1).fun == pytest.approx(sphere.optimum.y, abs=1e-3)
    assert st.minimize(ones, algo="pso", budget=500, seed=1).fun == 6


def test_without_the_extra_the_install_command_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "ioh", None)
    with pytest.raises(st.SwarmtuneError, match=r'pip install "\.\[ioh\]"'):
        st.compare(["pso"], suite="bbob")


def constrained():
    problem = ioh.get_problem(1, 1, 2)
    problem.add_constraint(ioh.RealConstraint(lambda x: max(0.0, 3 - x[0]), weight=1000.0))
    return problem


def inverted():
    problem = ioh.get_problem(1, 1, 2)
    problem.invert()
    return problem


@pytest.mark.parametrize("make", [constrained, inverted, lambda: ioh.get_problem(34, 2, 3, ioh.ProblemClass.STAR_REAL)])
def test_a_problem_that_workers_cannot_make_again_is_refused(make):
    with pytest.raises(st.SwarmtuneError, match="cannot be made again"):
        st.minimize(make(), algo="pso", budget=100, seed=1, workers=2)
    result = st.minimize(make(), algo="pso", budget=100, seed=1)
    assert result.fun == make()(result.x)


def test_the_solution_of_an_integer_problem_is_whole():
    problem = ioh.get_problem("OneMax", 1, 6, ioh.ProblemClass.PBO)
    assert st.minimize(problem, algo="pso", budget=500, seed=1).x.tolist() == [1] * 6


def test_a_logger_sees_each_run_and_workers_say_that_it_does_not(tmp_path, caplog):
    problem, logger = ioh.get_problem(1, 1, 2), ioh.logger.Analyzer(root=str(tmp_path), folder_name="log")
    problem.attach_logger(logger)
    st.compare(["pso"], [problem], budget=100, repeats=3, seed=1, workers=1)
    assert "logger" not in caplog.text
    problem.reset()
    logger.close()
    (log,) = (json.loads(path.read_text()) for path in tmp_path.glob("log/*.json"))
    assert [run["evals"] for run in log["scenarios"][0]["runs"]] == [100] * 3
    st.minimize(ioh.get_problem(1, 1, 2), algo="pso", budget=100, seed=1, workers=2)
    assert caplog.text.count("If an ioh logger is attached") == 1


def test_a_stated_optimum_that_is_beaten_is_not_used():
    problem = ioh.get_problem("MIS", 2, 16, ioh.ProblemClass.PBO)
    runs = st.compare(["pso"], [problem], budget=100, repeats=2, seed=1, workers=1).runs
    assert (runs["error"] < -problem.optimum.y).all() and (runs["error"] != 0).all()

"""Limits, rules, objectives, variables and choices change, and every result is read anew."""

import math

import numpy as np
import pytest

import swarmtune as st

SPACE = {"x": st.Float(0, 10), "kind": st.Choice(["a", "b"])}
ROWS = [(1.0, "a", 5.0, 9.0), (2.0, "b", 3.0, 7.0), (3.0, "a", 1.0, 8.0), (4.0, "b", 4.0, 2.0)]  # then value and mass


@pytest.fixture(params=["auto", "pso"])
def opt(request):
    opt = st.optimizer(request.param, SPACE, budget=12, seed=1, parallel=4, constraints="mass <= 7")
    points = [{"x": x, "kind": kind} for x, kind, *_ in ROWS]
    opt.tell(opt.ask().ids, [row[2] for row in ROWS], outputs={"mass": [row[3] for row in ROWS]}, as_run=points)
    return opt


@pytest.mark.parametrize(
    ("change", "x", "fun"),
    [
        ({}, 2, 3),
        ({"constraints": "mass <= 8"}, 3, 1),
        ({"constraints": []}, 3, 1),
        ({"constraints": "mass <= 3"}, 4, 4),
        ({"direction": "maximize"}, 4, 4),
        ({"direction": {"mass": "maximize"}, "constraints": "value <= 4"}, 3, 8),
        ({"requires": "x >= 3"}, 4, 4),
        ({"requires": lambda p: p["x"] >= 3}, 4, 4),
        ({"bounds": SPACE | {"kind": st.Choice(["c", "a"])}, "constraints": []}, 3, 1),
        ({"bounds": SPACE | {"x": st.Float(4, 4)}}, 4, 4),
        ({"bounds": {"x": SPACE["x"]}}, 2, 3),
        ({"bounds": st.Space(SPACE) | {"t": st.Float(0, 2)}, "fill": {"t": 1.5}}, 2, 3),
    ],
)
def test_the_best_follows_the_goal(opt, tmp_path, change, x, fun):
    opt.extend(**change)
    opt.save(tmp_path / "run.npz")
    for run in (opt, st.load(tmp_path / "run.npz", requires=change.get("requires"))):
        assert (run.result.params["x"], run.result.fun, run.result.feasible) == (x, fun, True)
        assert run.evaluations[["x", "kind", "value", "mass"]].to_numpy().tolist() == [list(row) for row in ROWS]
        assert len(run.ask(1)) == 1


def test_a_new_variable_needs_its_fill_and_an_error_changes_nothing(opt):
    with pytest.raises(st.SwarmtuneError, match="t is a new variable"):
        opt.extend(20, SPACE | {"t": st.Float(0, 2)})
    assert opt.budget == 12 and list(opt.space) == ["x", "kind"]


def test_what_is_left_out_is_named(opt, caplog):
    opt.extend(requires="x >= 2.5", constraints=["mass <= 7", "cost <= 1"])
    assert "the point breaks 'x >= 2.5' (ids 0, 1); cost was not measured (ids 2, 3)" in caplog.text
    opt.tell(3, 4.0, outputs={"cost": [0.5]}, replace=True)
    assert opt.result.fun == 4 and opt.evaluations["left_out"].isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("name", ["yield", "lambda", "result.return", "class"])
def test_a_limit_may_name_one_of_pythons_keywords(name):
    opt = st.optimizer("auto", SPACE, budget=5, constraints=f"2 * {name} >= 10")
    opt.tell(opt.ask().ids, [1.0], outputs={name: [4]})
    assert opt.result.violation == 2


def test_a_guess_that_is_ruled_out_is_named(caplog):
    st.optimizer("auto", SPACE, budget=5, requires="x <= 5", guesses=[{"x": 7, "kind": "a"}])
    assert "The guess x=7.0, kind=a is not evaluated: the point breaks 'x <= 5'" in caplog.text


def test_the_values_told_are_those_of_a_named_objective(opt):
    opt.extend(direction={"mass": "minimize"})
    opt.tell(opt.ask(1).ids, [0.5])
    assert opt.result.fun == 0.5 and math.isnan(opt.evaluations["value"].iloc[-1])


def test_replicates_cost_nothing_and_give_the_mean(opt):
    opt.tell([1, 1], [9.0, math.nan], outputs={"mass": [5, 0]}, replicate=True)
    row = opt.evaluations.set_index("id").loc[1]
    assert (row["value"], row["mass"], row["replicates"]) == (6, 6, 2)
    assert (opt.result.fun, opt.result.nfev) == (4, 4)


def test_a_replicate_in_the_same_round_leaves_a_swarm_as_if_the_mean_was_told():
    runs = [st.optimizer("pso", [(0, 1)] * 2, budget=40, seed=1, swarm_size=3) for _ in range(2)]
    for run, first in zip(runs, (2.0, 1.0), strict=True):
        run.tell(run.ask().ids[0], first)
    runs[1].tell(0, 3.0, replicate=True)
    for run in runs:
        run.tell([1, 2], [1.5, 4.0])
    np.testing.assert_array_equal(runs[0].ask().x, runs[1].ask().x)


def test_failed_points_are_retried_at_no_cost(opt):
    while not opt.done:
        opt.give_up(opt.ask().ids)
    with pytest.raises(st.SwarmtuneError, match="id 1 has not failed"):
        opt.retry_failed([1])
    assert opt.retry_failed(5).ids.tolist() == [5] and not opt.done
    assert opt.retry_failed().ids.tolist() == [4, *range(6, 12)]
    opt.tell(opt.pending.ids, np.zeros(8), outputs={"mass": np.ones(8)})
    assert opt.done and (opt.result.nfev, opt.result.nfail, opt.result.fun) == (12, 0, 0)


@pytest.mark.parametrize(("total", "counts"), [(99.9, True), (101.0, True), (95.0, False)])
def test_a_mixture_counts_as_it_was_weighed(total, counts):
    opt = st.optimizer("auto", {name: st.Float(0, 100) for name in "abc"}, budget=9, requires="a + b + c == 100")
    opt.add({"a": 50, "b": 30, "c": total - 80}, 1.0)
    assert (opt.result.fun == 1) == counts


def test_a_space_file_brings_its_own_rules_and_takes_back_the_old(tmp_path):
    def space(most):
        (tmp_path / "space.toml").write_text(f'requires = "x <= {most}"\nx = {{low = 0, high = 9}}')
        return st.read_space(tmp_path / "space.toml")

    st.optimizer("auto", space(2), budget=9, requires="x >= 1", evaluated=([[0], [2], [5]], [0, 2, 1])).save(
        tmp_path / "a"
    )
    opt = st.load(tmp_path / "a")
    opt.extend(bounds=space(6))
    assert opt.result.params == {"x": 5}


def test_a_confirmation_outlives_a_change_that_leaves_it_true():
    noise, opt = np.random.default_rng(1), st.optimizer("auto", [(0, 9)], budget=60, seed=1, noisy=True)
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, (batch.x[:, 0] - 2) ** 2 + noise.normal(0, 0.3, len(batch)))
    before = opt.result
    opt.extend(bounds=[(0, 5)])
    assert (opt.result.fun, opt.result.confirmations) == (before.fun, before.confirmations) and before.confirmations
    opt.extend(direction="maximize")
    assert opt.result.confirmations == 0 and opt.result.fun > 1


def test_rows_with_numeric_choices_are_never_misread():
    space = {"layers": st.Choice([1, 2, 4, 8])}
    assert st.optimizer("auto", space, budget=3, evaluated=([[1], [8]], [0, 1])).result.params == {"layers": 1}
    assert st.optimizer("auto", space, budget=3, evaluated=([[0], [3]], [1, 0])).result.params == {"layers": 8}
    with pytest.raises(st.SwarmtuneError, match="choices or their positions"):
        st.optimizer("auto", space, budget=3, evaluated=([[1], [2]], [0, 1]))


@pytest.mark.parametrize("algo", ["auto", "pso"])
def test_minimize_stops_in_an_outage_and_goes_on_after_it(tmp_path, algo):
    calls, options = [], {"algo": algo, "budget": 200, "seed": 1, "on_error": "fail", "checkpoint": tmp_path / "run"}

    def f(x, licences):
        calls.append(x)
        if len(calls) > licences:
            raise OSError("no licence")
        return float(x @ x)

    with pytest.warns(UserWarning, match="no licence"):
        stopped = st.minimize(f, [(-1, 1)] * 2, args=15, **options)
    assert "outage" in stopped.message and (stopped.nfev, stopped.nfail, stopped.success) == (15, 0, False)
    resumed = st.minimize(f, [(-1, 1)] * 2, args=math.inf, **options)
    assert (resumed.nfev, resumed.nfail) == (200, 0)


@pytest.mark.parametrize("algo", ["auto", "pso"])
@pytest.mark.parametrize(("before", "now"), [(None, 1), (2, 1), (1, 2), (2, None)])
def test_minimize_follows_a_changed_constraint_function(tmp_path, algo, before, now):
    def run(budget, most):
        limits = [] if most is None else [lambda x: x[0] - most]
        options = {"algo": algo, "seed": 1, "checkpoint": tmp_path / "run", "extend": True}
        return st.minimize(lambda x: (x[0] - 3) ** 2, [(0, 5)], budget=budget, constraints=limits, **options)

    run(60, before)
    assert run(200, now).x[0] == pytest.approx(now or 3, abs=0.1)


def test_new_steps_leave_out_what_was_asked_between_them_and_hide_no_point():
    opt = st.optimizer("auto", {"x": st.Float(0, 7)}, budget=20, seed=1, evaluated=([[2.3]], [9.0]))
    opt.tell(opt.ask().ids, [0.0])
    opt.extend(bounds={"x": st.Float(0, 7, step=2)})
    while not opt.done:
        batch = opt.ask()
        opt.tell(batch.ids, 1 + abs(batch.x[:, 0] - 2))
    assert (opt.result.params, opt.result.fun) == ({"x": 2}, 1)


def test_a_target_does_not_outlive_its_direction(caplog):
    opt = st.optimizer("auto", SPACE, budget=9, target=0.5)
    opt.tell(opt.ask().ids, [25.0])
    opt.extend(direction="maximize")
    assert not opt.done and "target 0.5 is dropped" in caplog.text

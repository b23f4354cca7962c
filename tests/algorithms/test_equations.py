"""A step of each algorithm against a plain calculation from its equations."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from swarmtune.algorithms.apso import classify
from swarmtune.core.optimizer import search_of
from tests.algorithms.plain import DIM, Draws, falling, moved, one_round, rugged, snapshot, started
from tests.helpers import drive

COLUMNS = np.arange(DIM)


def each_particle(swarm):
    return ((i, Draws(swarm.streams[i])) for i in range(len(swarm.x)))


def best_of(swarm, particles):
    return min(particles, key=lambda j: swarm.pbest_cost[j])


@pytest.mark.parametrize("topology", ["global", "ring"])
def test_pso(topology):
    (swarm, *_), _, _, points = one_round("pso", 6, topology=topology, c1=1.7, c2=2.1)
    for i, r in each_particle(swarm):
        leader = best_of(swarm, range(20) if topology == "global" else [i, (i - 1) % 20, (i + 1) % 20])
        pulls = 1.7 * r.vector(DIM) * (swarm.pbest[i] - swarm.x[i]) + 2.1 * r.vector(DIM) * (
            swarm.pbest[leader] - swarm.x[i]
        )
        assert_allclose(points[i], moved(swarm, i, falling(6, 20) * swarm.v[i] + pulls))


def clpso_exemplars(swarm, i, r, members, pc):
    others, exemplars = [j for j in members if j != i], np.full(DIM, i)
    for d in np.flatnonzero(r.vector(DIM) < pc):
        first = r.choice(others)
        exemplars[d] = best_of(swarm, [first, r.choice([j for j in others if j != first])])
    if (exemplars == i).all():
        d = r.choice(COLUMNS)
        exemplars[d] = r.choice(others)
    return exemplars


def learning_step(swarm, i, r, exemplars, w, c=1.49445):
    return moved(swarm, i, w * swarm.v[i] + c * r.vector(DIM) * (swarm.pbest[exemplars, COLUMNS] - swarm.x[i]))


def paper_pc(i, size):
    return 0.05 + 0.45 * (math.exp(10 * i / (size - 1)) - 1) / (math.exp(10) - 1)


@pytest.mark.parametrize(("algo", "options"), [("clpso", {}), ("pclpso", {"swarms": 3, "nit": 50})])
def test_clpso_alone_and_as_parallel_swarms(algo, options):
    state, improved, _, points = one_round(algo, 9, swarm_size=12, m=2, **options)
    swarm, due = state.swarm, ~improved & (state.learning.stalls + 1 >= 2)
    assert due.any() and not due.all()
    for i, r in each_particle(swarm):
        own_swarm = range(i // 12 * 12, i // 12 * 12 + 12)
        exemplars = (
            clpso_exemplars(swarm, i, r, own_swarm, paper_pc(i % 12, 12)) if due[i] else state.learning.exemplars[i]
        )
        assert_allclose(points[i], learning_step(swarm, i, r, exemplars, falling(9, len(swarm.x))))


def test_the_released_code_preset():
    opt = started("clpso", preset="code", swarm_size=6, m=50)
    assert (started("clpso", preset="code").parameters["m"], opt.parameters["w_end"]) == (5, 0.2)
    assert_allclose(search_of(opt).kernel_state.learning.pc, 0.5 * (np.exp(np.arange(6)) - 1) / (np.exp(5) - 1))
    values = iter([9, 9, 10, 1, 10])  # the start, a tie, a loss, a gain, a loss
    drive(opt, lambda x: np.full(6, next(values)), 5)
    assert search_of(opt).kernel_state.learning.stalls.tolist() == [3] * 6  # the gain did not zero the counter


def test_iclpso():
    state, improved, _, points = one_round("iclpso", 9, swarm_size=15, m=2)
    swarm, urn, due = state.swarm, state.urn.tolist(), ~improved & (state.stalls + 1 >= 2)
    assert due.sum() > 1

    def tournament(i, r, entrants):
        for k in range(entrants):
            place = r.choice(range(k, 14))
            urn[k], urn[place] = urn[place], urn[k]
        return best_of(swarm, np.delete(np.arange(15), i)[urn[:entrants]])

    for i, r in each_particle(swarm):
        exemplars = state.exemplars[i]
        if due[i]:
            rank = sorted(swarm.cost).index(swarm.cost[i]) + 1
            entrants, exemplars = 2 + round((math.ceil(15 / 2) - 2) / 15 * rank), np.full(DIM, i)
            for d in np.flatnonzero(r.vector(DIM) < rank / 30).tolist() or [r.choice(COLUMNS)]:
                exemplars[d] = tournament(i, r, entrants)
        assert_allclose(points[i], learning_step(swarm, i, r, exemplars, falling(9, 15)))


def test_clpso_ap():
    (swarm, *_), improved, old_costs, points = one_round("clpso-ap", 5, swarm_size=12)
    growth = np.maximum(old_costs - swarm.cost, 0) / np.linalg.norm(swarm.v, axis=1)
    w, c = math.exp(improved.mean() - 1), 1.5 - growth / np.linalg.norm(growth)
    for i, r in each_particle(swarm):
        assert_allclose(
            points[i], learning_step(swarm, i, r, clpso_exemplars(swarm, i, r, range(12), paper_pc(i, 12)), w, c[i])
        )


def exchange(restart):
    """The swarms' bests just before the first exchange, and the optimizer just after it."""
    opt = started("pclpso", swarms=5, swarm_size=4, k=2, nit=3, restart=restart)
    drive(opt, rugged, 3)
    bests, batch = search_of(opt).swarm.pbest_cost.copy(), opt.ask()
    opt.tell(batch.ids, rugged(batch.x))
    return (
        np.minimum(bests, rugged(batch.x)).reshape(5, 4),
        search_of(opt).swarm.pbest_cost.reshape(5, 4),
        opt.ask().x.reshape(5, 4, DIM),
    )


def test_pclpso_hands_one_of_the_k_best_to_each_other_swarm():
    before, after, _ = exchange("best")
    order = before.min(axis=1).argsort()
    assert np.array_equal(after[order[:2]], before[order[:2]])
    for s in order[2:]:
        assert np.flatnonzero(after[s] != before[s]).tolist() == [before[s].argmax()]
        assert after[s].min() in before[order[:2]].min(axis=1)


def test_pclpso_scatters_all_but_the_k_best_swarms():
    before, after, points = exchange("random")
    order = before.min(axis=1).argsort()
    assert np.array_equal(after[order[:2]], before[order[:2]]) and np.isinf(after[order[2:]]).all()
    assert np.abs(points[order[:2]]).max() < 20 < np.abs(points[order[2:]]).max(axis=2).min()


def test_pclpso_restarts_by_one_minus_equation_1():
    opt, restarts, chances = (
        started("pclpso", swarms=8, swarm_size=3, k=1, nit=1, restart="boltzmann", boundary="clip"),
        [],
        [],
    )
    while opt.result.nfev < 3900:
        drive(opt, rugged, 1)
        restarts.append(np.isinf(search_of(opt).swarm.pbest_cost).mean() * 8 / 7)
        chances.append(1 - math.exp(-1 / math.log(4000 / opt.result.nfev)))
    for half in np.array_split(np.arange(len(chances)), 2):
        assert np.mean(np.array(restarts)[half]) == pytest.approx(np.mean(np.array(chances)[half]), abs=0.06)


def test_fips():
    (swarm, *_), _, _, points = one_round("fips", 4)
    for i, r in each_particle(swarm):
        pulls = sum(
            4.1 / 2 * r.vector(DIM) * (swarm.pbest[j] - swarm.x[i]) for j in sorted([(i - 1) % 20, (i + 1) % 20])
        )
        assert_allclose(points[i], moved(swarm, i, 0.7298 * (swarm.v[i] + pulls)))


def test_upso():
    (swarm, *_), _, _, points = one_round("upso", 4, u=0.3)
    for i, r in each_particle(swarm):
        towards = [
            0.729 * swarm.v[i]
            + 1.49445 * (r.vector(DIM) * (swarm.pbest[i] - swarm.x[i]) + r.vector(DIM) * (swarm.pbest[j] - swarm.x[i]))
            for j in (best_of(swarm, range(20)), best_of(swarm, [(i - 1) % 20, i, (i + 1) % 20]))
        ]
        assert_allclose(points[i], moved(swarm, i, 0.3 * towards[0] + 0.7 * towards[1]))


def test_fdr():
    (swarm, *_), _, _, points = one_round("fdr", 4)
    for i, r in each_particle(swarm):
        distances = np.abs(swarm.pbest - swarm.pbest[i])
        ratios = (swarm.pbest_cost[i] - swarm.pbest_cost)[:, None] / np.where(distances > 0, distances, np.inf)
        guides = (swarm.pbest[i], swarm.pbest[swarm.pbest_cost.argmin()], swarm.pbest[ratios.argmax(axis=0), COLUMNS])
        pulls = sum(c * r.vector(DIM) * (guide - swarm.x[i]) for c, guide in zip((1, 1, 2), guides, strict=True))
        assert_allclose(points[i], moved(swarm, i, falling(4, 20) * swarm.v[i] + pulls))


@pytest.mark.parametrize(
    ("factor", "states"),
    [(0.05, "CCCC"), (0.25, "BBCC"), (0.35, "BBBB"), (0.5, "ABBA"), (0.65, "AAAA"), (0.75, "AAJJ"), (0.95, "JJJJ")],
)
def test_apso_states_follow_the_rule_table(factor, states):
    assert "".join("ABCJ"[classify(factor, previous)] for previous in range(4)) == states


def test_apso_inertia_follows_the_evolutionary_factor():
    opt = started("apso")
    x = drive(opt, rugged, 1)
    spread = np.linalg.norm(x[:, None] - x, axis=2).mean(axis=1)
    factor = (spread[rugged(x).argmin()] - spread.min()) / np.ptp(spread)
    assert search_of(opt).kernel_state.w[0] == pytest.approx(1 / (1 + 1.5 * math.exp(-2.6 * factor)))


def test_cpso_h_scores_each_group_inside_the_context():
    opt = started("cpso-h", k=3)
    seen = drive(opt, rugged, 1)
    for group in (range(4), range(4, 8), range(8, 11)):
        context, points = seen[rugged(seen).argmin()], drive(opt, rugged, 1)
        assert np.flatnonzero((points != context).any(axis=0)).tolist() == list(group)
        seen = np.vstack([seen, points])
    assert (np.ptp(drive(opt, rugged, 1), axis=0) > 0).all()


def updated_ratios(selection, i, enabled, alpha):
    ratios, progress, successes, uses = (table[i, :enabled] for table in selection)
    penalty = np.where((successes == 0) & (ratios == ratios.max()), 0.9, 1.0)
    rewards = (
        alpha * progress / (progress.sum() or 1) + (1 - alpha) * successes / np.maximum(uses, 1) + penalty * ratios
    )
    return rewards / rewards.sum() * (1 - enabled * 0.01) + 0.01


@pytest.mark.parametrize("algo", ["alpso", "alpso2"])
def test_alpso_moves_offers_and_ratios(algo):
    """Follows a run point by point. Each kind of step must occur, and each is recomputed from the state before it."""
    opt, checked = started(algo), set()
    drive(opt, rugged, 1)
    for _ in range(700):
        state, batch = snapshot(search_of(opt).kernel_state), opt.ask()
        swarm, learners, i = state.swarm, state.learners, int(search_of(opt).queue.particle[0])
        value, r = float(rugged(batch.x[0])), Draws(swarm.streams[i])
        opt.tell(batch.ids, [value])
        now = search_of(opt).kernel_state.learners
        if learners.offer[i] >= 0:
            assert np.array_equal(batch.x[0], np.where(learners.offer[i] == COLUMNS, swarm.x[i], swarm.best))
            checked.add("offer")
        elif value >= swarm.cost[i] and learners.stalls[i] + 1 >= max(10 * math.exp(-((1.6 * (i + 1) / 10) ** 4)), 1):
            learners.selection.uses[i, learners.operator[i]] += 1
            if now.enabled[i] == learners.enabled[i] and np.isfinite(search_of(opt).swarm.cost[i]):
                expected = updated_ratios(learners.selection, i, learners.enabled[i], r.uniform())
                assert_allclose(now.selection.ratios[i, : now.enabled[i]], expected)
                checked.add("ratios")
        j = int(search_of(opt).queue.particle[0])
        if j == i or now.offer[j] >= 0 or not np.isfinite(swarm.cost[j]):
            continue
        r, operator, pbests = Draws(swarm.streams[j]), now.operator[j], search_of(opt).swarm.pbest
        if j != now.turns[0] - 1:  # it was sent to learn from the particle whose turn it is
            assert algo == "alpso2" and operator == 2
            guide, kind = pbests[now.turns[0] - 1], "pupil"
        else:
            assert operator == np.searchsorted(np.cumsum(now.selection.ratios[j]), r.uniform())
            better = [
                k for k in range(10) if search_of(opt).swarm.pbest_cost[k] < search_of(opt).swarm.pbest_cost[j]
            ] or set(range(10)) - {j}
            teacher = min(better, key=lambda k: np.linalg.norm(swarm.x[k] - swarm.x[j]))
            if algo == "alpso2" and operator == 2:
                teacher = r.choice([k for k in range(10) if k != j])
                assert teacher in better
            guide, kind = [pbests[j], None, pbests[teacher], search_of(opt).swarm.best][operator], operator
        if guide is None:
            expected = swarm.x[j] + now.mean_speed * [r.normal() for _ in range(DIM)]
        else:
            expected = moved(swarm, j, now.w[0] * swarm.v[j] + 1.49618 * r.vector(DIM) * (guide - swarm.x[j]))
        assert_allclose(search_of(opt).queue.points[0], expected)
        checked.add(kind)
    assert checked == {"offer", "ratios", 0, 1, 2, 3} | ({"pupil"} if algo == "alpso2" else set())


def test_alpso2_lets_only_the_q_nearest_converge():
    opt = started("alpso2", q=3)
    x = drive(opt, rugged, 1)
    nearest = np.linalg.norm(x - x[rugged(x).argmin()], axis=1).argsort()[:3]
    assert np.flatnonzero(search_of(opt).kernel_state.learners.selection.ratios[:, 3]).tolist() == sorted(nearest)


@pytest.mark.parametrize(("restart", "leaves"), [("on", True), ("off", False)])
def test_alpso2_restarts_particles_that_have_stopped_improving(restart, leaves):
    asked = drive(started("alpso2", restart=restart), lambda x: np.maximum(rugged(x), 80))
    assert (np.abs(asked).max() > 500) == leaves
    assert np.abs(asked[:60]).max() < 50

"""One step of each swarm for several objectives, worked by hand."""

import numpy as np
import pytest

import swarmtune as st
from swarmtune.core.optimizer import search_of

TWO = ["minimize"] * 2


class Draws:
    """SplitMix64, as its authors give it."""

    def __init__(self, state):
        self.state = int(state)

    def __call__(self):
        self.state = z = (self.state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return ((z ^ z >> 31) >> 12) / 2**52


def after_a_round(algo, **params):
    """Particles 0 and 1 are the archive, and 2 is beaten by both."""
    opt = st.optimizer(algo, [(0, 10)] * 5, budget=30, seed=4, direction=TWO, swarm_size=3, **params)
    batch, draws = opt.ask(), [Draws(state) for state in search_of(opt).swarm.streams[:3]]
    opt.tell(batch.ids, [[0, 1], [1, 0], [2, 2]])
    return batch.x, draws, opt.ask().x


def test_moclpso():
    x, streams, moved = after_a_round("moclpso", pc=0.5)
    for i, draw in enumerate(streams):
        sources, left = [], 2  # 0.4 of five dimensions
        for d in range(5):
            if draw() * (5 - d) < left:
                sources, left = [*sources, None], left - 1
            else:
                sources.append(int(3 * draw()) if draw() < 0.5 else i)
        leader = int(2 * draw())
        exemplar = np.array([x[leader if source is None else source, d] for d, source in enumerate(sources)])
        velocity = np.clip(2 * np.array([draw() for _ in range(5)]) * (exemplar - x[i]), -2.5, 2.5)
        np.testing.assert_allclose(moved[i], np.clip(x[i] + velocity, 0, 10))


def test_smpso():
    x, streams, moved = after_a_round("smpso")
    for i, draw in list(enumerate(streams))[1:]:  # particle 0 is mutated too
        leader, _, c1, c2, _, r2 = int(2 * draw()), draw(), 1.5 + draw(), 1.5 + draw(), draw(), draw()
        phi = c1 + c2
        chi = 1 if phi <= 4 else 2 / (2 - phi - np.sqrt(phi**2 - 4 * phi))
        np.testing.assert_allclose(moved[i], np.clip(x[i] + np.clip(chi * c2 * r2 * (x[leader] - x[i]), -5, 5), 0, 10))


@pytest.mark.parametrize("algo", ["moclpso", "smpso"])
def test_a_full_archive_drops_its_most_crowded_point(algo):
    opt = st.optimizer(algo, [(0, 1)], budget=30, seed=1, direction=TWO, swarm_size=6, archive_size=4)
    first = [0, 10, 4, 5, 8.5]
    opt.tell(opt.ask().ids, [[value, 10 - value] for value in first] + [[8, 0.5]])
    assert sorted(outcome.value for _, outcome in search_of(opt).remembered()) == [0, 4, 8, 10]


@pytest.mark.parametrize("algo", ["moclpso", "smpso"])
def test_it_finds_a_front(algo):
    problem = st.problem("zdt1", 10)
    front = st.minimize(problem, algo=algo, budget=10_000, seed=1).front
    assert problem.error(front[["value0", "value1"]].to_numpy()) < 0.02

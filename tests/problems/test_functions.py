import pickle
from itertools import pairwise as pairs

import mpmath
import numpy as np
import pytest
from mpmath import cos, exp, fprod, fsum, pi, sin, sqrt
from optproblems import cec2005

import swarmtune as st
from swarmtune.problems.catalogue import FUNCTIONS
from swarmtune.problems.composition import CompositionData, composition


def walls(x, edge):
    return fsum(100 * max(abs(v) - edge, 0) ** 4 for v in x)


def rastrigin(x):
    return fsum(v**2 - 10 * cos(2 * pi * v) + 10 for v in x)


def zakharov(x):
    weighted = fsum(0.5 * i * v for i, v in enumerate(x, 1))
    return fsum(v**2 for v in x) + weighted**2 + weighted**4


def waves(v):
    return fsum(0.5**k * cos(2 * pi * 3**k * (v + 0.5)) for k in range(21))


def penalized_1(x):
    y = [1 + (v + 1) / 4 for v in x]
    inner = fsum((a - 1) ** 2 * (1 + 10 * sin(pi * b) ** 2) for a, b in pairs(y))
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + inner + (y[-1] - 1) ** 2) + walls(x, 10)


def penalized_2(x):
    inner = fsum((a - 1) ** 2 * (1 + sin(3 * pi * b) ** 2) for a, b in pairs(x))
    return (sin(3 * pi * x[0]) ** 2 + inner + (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)) / 10 + walls(x, 5)


def goldstein_price(x):
    a, b = x
    return (1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a * a - 14 * b + 6 * a * b + 3 * b * b)) * (
        30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a * a + 48 * b - 36 * a * b + 27 * b * b)
    )


# The textbook forms, in mpmath.
TEXTBOOK = {
    "sphere": lambda x: fsum(v**2 for v in x),
    "cigar": lambda x: x[0] ** 2 + 10**6 * fsum(v**2 for v in x[1:]),
    "discus": lambda x: 10**6 * x[0] ** 2 + fsum(v**2 for v in x[1:]),
    "zakharov": zakharov,
    "rosenbrock": lambda x: fsum(100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in pairs(x)),
    "rastrigin": rastrigin,
    "noncontinuous-rastrigin": lambda x: rastrigin([v if abs(v) < 0.5 else mpmath.nint(2 * v) / 2 for v in x]),
    "schwefel": lambda x: fsum(mpmath.mpf("418.9828872724338") - v * sin(sqrt(abs(v))) for v in x),
    "ackley": lambda x: (
        20
        + mpmath.e
        - 20 * exp(-sqrt(fsum(v**2 for v in x) / len(x)) / 5)
        - exp(fsum(cos(2 * pi * v) for v in x) / len(x))
    ),
    "weierstrass": lambda x: fsum(waves(v) for v in x) - len(x) * waves(0),
    "griewank": lambda x: fsum(v**2 for v in x) / 4000 - fprod(cos(v / sqrt(i)) for i, v in enumerate(x, 1)) + 1,
    "happycat": lambda x: abs(fsum(v**2 for v in x) - len(x)) ** 0.25 + fsum(v**2 / 2 + v for v in x) / len(x) + 0.5,
    "schwefel-2.22": lambda x: fsum(map(abs, x)) + fprod(map(abs, x)),
    "schwefel-1.2": lambda x: fsum(fsum(x[: i + 1]) ** 2 for i in range(len(x))),
    "schwefel-2.21": lambda x: max(map(abs, x)),
    "step": lambda x: fsum(mpmath.floor(v + 0.5) ** 2 for v in x),
    "penalized-1": penalized_1,
    "penalized-2": penalized_2,
    "six-hump-camel": lambda x: (
        4 * x[0] ** 2 - 2.1 * x[0] ** 4 + x[0] ** 6 / 3 + x[0] * x[1] - 4 * x[1] ** 2 + 4 * x[1] ** 4
    ),
    "branin": lambda x: (
        (x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 / pi * x[0] - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10
    ),
    "goldstein-price": goldstein_price,
}
PLANAR = ("six-hump-camel", "branin", "goldstein-price")
# Where terms of this size cancel, digits below it are lost.
ABSOLUTE = {"schwefel": 5e-11, "griewank": 1e-14}


def test_every_function_has_an_independent_check():
    assert set(FUNCTIONS) == {*TEXTBOOK, "quartic", "composition", "composition-rotated"}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_against_mpmath_over_the_box_and_near_the_optimum(name):
    generator = np.random.default_rng(0)
    for dim in [2] if name in PLANAR else [2, 8, 9, 30]:
        problem = st.problem(name, dim)
        near = problem.solution + generator.normal(size=(4, dim)) * [[1e-1], [1e-3], [1e-6], [1e-12]]
        points = np.vstack([generator.uniform(*problem.bounds.T, (6, dim)), near])
        with mpmath.workdps(60):
            exact = [float(TEXTBOOK[name]([mpmath.mpf(v) for v in point])) for point in points]
        # Near these optima, rounding the input by one unit in the last place already changes more digits.
        rtol = 2e-3 if name in ("rosenbrock", "happycat", "penalized-2") else 1e-10
        np.testing.assert_allclose(problem(points[:7]), exact[:7], rtol=1e-10, atol=ABSOLUTE.get(name, 0))
        np.testing.assert_allclose(problem(points[7:]), exact[7:], rtol=rtol, atol=ABSOLUTE.get(name, 0))
        assert [problem(point) for point in points] == problem(points).tolist()


@pytest.mark.parametrize("dim", [1023, 1024, 1025])
def test_griewank_on_both_sides_of_its_tables_end(dim):
    x = np.random.default_rng(0).normal(size=dim) * 0.3
    assert st.problem("griewank", dim)(x) == pytest.approx(float(TEXTBOOK["griewank"](x)), rel=1e-12)


def test_quartic_adds_uniform_noise():
    x = np.linspace(-1, 1, 10)
    noise = st.problem("quartic")(np.tile(x, (2000, 1))) - (np.arange(1, 11) * x**4).sum()
    assert 0 <= noise.min() < 0.01 and 0.99 < noise.max() < 1 and noise.mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"quartic"}))
@pytest.mark.parametrize("transforms", [{}, {"shift": True}, {"shift": True, "rotate": True}])
def test_the_solution_is_in_the_box_and_nothing_beats_it(name, transforms):
    problem = st.problem(name, seed=4, **transforms)
    low, high = problem.bounds.T
    assert ((low <= problem.solution) & (problem.solution <= high)).all()
    assert problem(problem.solution) == pytest.approx(problem.optimum, abs=1e-10)
    assert st.minimize(problem, algo="spso", budget=4000, seed=1).fun >= problem.optimum - 1e-10


@pytest.mark.parametrize(
    ("rotated", "dim", "values"),
    [
        (False, 10, (1666.7225273398, 1481.1956345227, 278.5316004188)),
        (False, 30, (1709.7032314260, 1712.7768217438, 274.6649326985)),
        (True, 10, (1697.7279016695, 1407.3000331844, 245.2221494134)),
        (True, 30, (1829.4595164596, 1865.3722718026, 233.4427075798)),
    ],
)
def test_compositions_on_the_official_cec_2005_data(rotated, dim, values):
    offsets = np.array(cec2005.F15.offsets)[:, :dim]
    matrices = np.array(getattr(cec2005.F16, f"matrices{dim}D")).reshape(10, dim, dim) if rotated else None
    points = np.array([np.zeros(dim), np.ones(dim), offsets[0] + 0.1])
    np.testing.assert_allclose(composition(CompositionData(offsets, matrices))(points), values, rtol=1e-11)


def test_transforms_against_numpy():
    plain, problem = st.problem("rosenbrock", 7), st.problem("rosenbrock", 7, shift=True, rotate=True, seed=2)
    x, matrix = np.random.default_rng(0).uniform(-5, 5, (5, 7)), problem._rotation
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(7), atol=1e-14)
    np.testing.assert_allclose(problem(x), plain((x - problem.solution) @ matrix + 1), rtol=1e-12)
    assert (
        problem(x[0])
        == pickle.loads(pickle.dumps(problem))(x[0])
        != st.problem("rosenbrock", 7, shift=True, seed=3)(x[0])
    )
    assert st.problem("sphere", 30, noise=0.01)(np.zeros((500, 30))).mean() == pytest.approx(30 * 1e-4 / 3, rel=0.05)


@pytest.mark.parametrize("dim", [3, 400, 1500])
@pytest.mark.parametrize("name", ["sphere", "quartic"])
def test_noise_and_transforms_do_not_depend_on_how_points_are_batched(name, dim):
    together, singly = (st.problem(name, dim, shift=True, rotate=dim < 1000, noise=0.1, seed=2) for _ in range(2))
    x = np.random.default_rng(0).uniform(-1, 1, (7, dim))
    assert together(x).tolist() == [singly(point) for point in x]
    assert together(x[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("name", "count", "dim", "budget", "swarm"),
    [
        ("report", 10, 10, 50_000, 10),
        ("iclpso", 13, 30, 300_000, 30),
        ("clpso-ap", 7, 10, 30_000, 10),
        ("pclpso", 16, 30, 2_000_000, 40),
        ("alpso2", 27, 30, 100_000, 10),
    ],
)
def test_suites_carry_their_papers_protocols(name, count, dim, budget, swarm):
    suite = st.suite(name)
    assert (len({p.name for p in suite.problems}), suite.problems[0].dim, suite.budget, suite.swarm_size) == (
        count,
        dim,
        budget,
        swarm,
    )


def test_bad_problems_say_what_is_wrong():
    for call, words in [
        (lambda: st.problem("rastrign"), "Did you mean 'rastrigin'"),
        (lambda: st.problem("branin", 3), "has 2 variables"),
        (lambda: st.problem("rosenbrock", 1), "from 2"),
        (lambda: st.problem("sphere", 3)(np.zeros(4)), "takes shape"),
        (lambda: st.minimize(st.problem("branin"), [(0, 1)], budget=9), "has 2 variables"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()

import os
import shutil
import subprocess
import sys

import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

from swarmtune.compiled.elementary import cos_turns, decayed, sin_pi_squared, sin_turns
from swarmtune.compiled.jit import kernel
from swarmtune.compiled.lanes import any_lane, lane_sum, lanes, lowest_bit, pick, position, where
from swarmtune.compiled.rng import normal, reserve, uniform, uniform_at
from tests.algorithms.plain import Draws, splitmix64
from tests.helpers import ROOT


@numba.njit
def draw_both_ways(streams, in_lanes, singly):
    draws = reserve(streams, 0, len(in_lanes))
    for d in lanes(len(in_lanes)):
        in_lanes[d] = uniform_at(draws, d)
    for k in range(len(singly)):
        singly[k] = uniform(streams, 0)
    return np.array([normal(streams, 0) for _ in range(5000)])


def test_the_plain_generator_gives_splitmix64s_published_output():
    assert splitmix64(1234567)[1] == 6457827717110365317


@pytest.mark.parametrize("count", [1, 7, 8, 9, 30])
def test_lanes_draw_the_same_stream_and_write_nothing_past_the_end(count):
    buffer, singly = np.full(count + 16, -1.0), np.empty(5)
    normals = draw_both_ways(np.array([1234567], np.uint64), buffer[:count], singly)
    assert [*buffer[:count], *singly] == Draws(1234567).vector(count + 5).tolist()
    assert (buffer[count:] == -1).all()
    assert stats.kstest(normals, "norm").pvalue > 0.001


@numba.njit
def trigonometry(x):
    results = np.empty((3, len(x)))
    for d in lanes(len(x)):
        results[0][d], results[1][d], results[2][d] = sin_pi_squared(x[d]), cos_turns(x[d]), sin_turns(x[d])
    return results


def test_trigonometry_against_mpmath_over_wide_boxes_and_near_zeros():
    generator = np.random.default_rng(0)
    wide = np.concatenate([generator.uniform(-half, half, 400) for half in (1, 5.12, 600, 3.0**20 * 100)])
    x = np.concatenate([wide, np.geomspace(1e-150, 0.5, 200), 7 + np.geomspace(1e-15, 0.5, 100)])
    squares, cosines, sines = trigonometry(x)
    with mpmath.workdps(40):
        np.testing.assert_allclose(squares, [float(mpmath.sinpi(v) ** 2) for v in x], rtol=1e-15)
        np.testing.assert_allclose(cosines, [float(mpmath.cospi(2 * v)) for v in x], atol=2e-15, rtol=0)
        np.testing.assert_allclose(sines[:800], [float(mpmath.sinpi(2 * v)) for v in x[:800]], atol=5e-15, rtol=0)


def test_decay_against_mpmath_from_zero_to_saturation():
    compiled = numba.njit(lambda x: decayed(x))
    x = np.concatenate([np.geomspace(1e-300, 1, 300), np.linspace(0, 45, 3001), (np.arange(58) + 0.5) * np.log(2)])
    with mpmath.workdps(40):
        np.testing.assert_allclose(list(map(compiled, x)), [float(-mpmath.expm1(-v)) for v in x], rtol=5e-16)
    np.testing.assert_equal([compiled(v) for v in (np.inf, np.nan, -1.0)], [1.0, np.nan, np.nan])


@numba.njit
def picked(matrix, rows):
    result = np.empty(len(rows))
    for d in lanes(len(rows)):
        result[d] = pick(matrix, rows, d)
    return result


def test_pick_equals_numpys_indexing_and_follows_no_row_past_the_end():
    generator = np.random.default_rng(0)
    for count in range(1, 26):
        matrix, rows = generator.random((5, count)), np.full(count + 8, 2**40)
        rows[:count] = generator.integers(5, size=count)
        assert picked(matrix, rows[:count]).tolist() == matrix[rows[:count], np.arange(count)].tolist()


def awkward_loops(x, out, limit):
    """One loop inside another, branches, a break, and values that outlive a loop."""
    total, groups = 0.0, 0
    for d in lanes(len(x)):
        groups += 1
        if any_lane(d, x[d] + 1.0 > limit):
            break
        inner = 0.0
        for e in lanes(len(x)):
            inner += x[e] * position(e)
        out[d] = lane_sum(inner) * uniform_at(np.uint64(7), d)
        if groups % 2:
            continue
        total += where(d, x[d] + 1.0, 0.0)
    return lane_sum(total), groups


def test_a_kernel_with_code_for_each_size_equals_the_plain_loop():
    plain, inlined = numba.njit(awkward_loops), kernel(awkward_loops)
    peeled = numba.njit(lambda x, out, limit: inlined(x, out, limit))
    for count in range(26):
        x = np.linspace(-3, -1, count)
        for limit in (-1.0, -0.01, 0.5):  # only a lane past the end would exceed the last
            ours, theirs = np.full((2, count + 8), -1.0)
            total, groups = peeled(x, ours[:count], limit)
            assert (total, groups) == plain(x, theirs[:count], limit)
            assert ours.tolist() == theirs.tolist() and (ours[count:] == -1).all()
        assert groups == -(-count // 8) and (ours[:count] != -1).all()


def test_the_lowest_bit_up_to_the_sign():
    compiled = numba.njit(lambda bits: lowest_bit(bits))
    assert [compiled(bits) for bits in (1, 12, 2**62, -(2**63))] == [0, 2, 62, 63]


def run_copy(folder, **environment):
    script = "import swarmtune as st; print(st.problem('rastrigin', 1)([0.5]))"
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "PYTHONPATH")} | {
        "NUMBA_DEBUG_CACHE": "1"
    }
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=env | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(ROOT / "swarmtune", tmp_path / "swarmtune", ignore=shutil.ignore_patterns("__pycache__"))


def test_the_cache_is_reused_and_notices_a_change_in_another_file(package):
    assert "data saved" in run_copy(package.parent)
    assert {path.name.split("_")[0] for path in package.rglob("*.nbi")} == {"objective.objective", "objective.call"}
    again = run_copy(package.parent)
    assert "data saved" not in again and float(again.split()[-1]) == pytest.approx(20.25)
    sines = package / "compiled" / "elementary.py"
    sines.write_text(sines.read_text().replace("return series * series *", "return 0.0 *"))
    assert float(run_copy(package.parent).split()[-1]) == 0.25


def test_it_runs_where_no_cache_can_be_written(package):
    # Files in the way, since permissions would not stop root.
    for folder in [package, *filter(os.path.isdir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    blocked = str(package / "version.py")
    output = run_copy(package.parent, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert "data saved" not in output and float(output.split()[-1]) == pytest.approx(20.25)

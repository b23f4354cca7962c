import errno
import io
import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import swarmtune as st
from swarmtune.algorithms import find_algorithm
from swarmtune.strategies.swarm.driver import driver_for
from tests.helpers import bowl, drive


@pytest.fixture
def saved(tmp_path):
    opt = st.optimizer("clpso", [(-1, 1)] * 3, budget=200, seed=1)
    drive(opt, rounds=2)
    opt.save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


@given(place=some.floats(0, 1, exclude_max=True), cut=some.booleans())
def test_a_damaged_checkpoint_is_refused_or_unharmed(saved, place, cut):
    content = bytearray(saved.read_bytes())
    at = int(place * len(content))
    content[at] ^= 0xFF
    damaged = saved.with_name("damaged.npz")
    damaged.write_bytes(content[:at] if cut else content)
    try:
        opt = st.load(damaged)
    except st.SwarmtuneError as error:
        assert "damaged" in str(error)
    else:  # the byte was in a time stamp or in padding
        assert np.array_equal(drive(opt), drive(st.load(saved)))


def test_a_newer_format_asks_for_an_upgrade(saved):
    arrays = dict(np.load(io.BytesIO(saved.read_bytes())))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    np.savez(saved, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(st.SwarmtuneError, match="newer swarmtune"):
        st.load(saved)


def test_a_full_disk_leaves_the_old_checkpoint(saved, monkeypatch):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, opt = saved.read_bytes(), st.load(saved)
    drive(opt)
    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(st.SwarmtuneError, match="No space left"):
        opt.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_space_survives_a_checkpoint(tmp_path):
    space = {
        "kind": st.Choice(["a", None, 2]),
        "r": st.Float(1, 1e3, log=True, when={"kind": "a"}),
        "n": st.Int(0, 9, step=3),
    }
    opt = st.optimizer("pso", space, budget=50, seed=1, direction="maximize")
    batch = opt.ask()
    opt.save(tmp_path / "no-suffix")
    loaded = st.load(tmp_path / "no-suffix")
    assert loaded.pending.params == batch.params and loaded.direction == "maximize"


def test_history_and_checkpoint_do_not_grow_with_the_budget(tmp_path):
    sizes = []
    for budget in (20_000, 2_000_000):
        result = st.minimize(st.problem("sphere", 2), budget=budget, seed=1, checkpoint=tmp_path / f"{budget}.npz")
        assert len(result.history) <= 251 and result.history[-1].tolist() == [budget, result.fun]
        sizes.append((tmp_path / f"{budget}.npz").stat().st_size)
    assert sizes[1] < 1.05 * sizes[0]


def test_the_history_is_the_running_minimum():
    opt = st.optimizer("pso", [(-1, 1)] * 3, budget=3000, seed=1)
    running = np.minimum.accumulate(bowl(drive(opt)))
    history = opt.result.to_frame()
    assert np.array_equal(history["best"], running[history["evaluations"] - 1])


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("after_the_kernel", [False, True])
def test_ctrl_c_inside_a_tell_loses_nothing(tmp_path, monkeypatch, asynchronous, after_the_kernel):
    def interrupted(*arguments):
        if after_the_kernel:
            driver_for(find_algorithm("pso"))(*arguments)
        raise KeyboardInterrupt

    opt, unbroken = (
        st.optimizer("pso", [(-1, 1)] * 3, budget=200, seed=1, asynchronous=asynchronous) for _ in range(2)
    )
    batch = opt.ask()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("swarmtune.strategies.swarm.compiled.driver_for", lambda algorithm: interrupted)
        opt.tell(batch.ids, bowl(batch.x))
    opt.save(tmp_path / "run.npz")
    rest = drive(unbroken)[len(batch) :]
    assert np.array_equal(drive(opt), rest) and np.array_equal(drive(st.load(tmp_path / "run.npz")), rest)

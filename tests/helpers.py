import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import swarmtune as st

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SWARMTUNE = [sys.executable, "-m", "swarmtune"]

PLANE = st.Space({"x": st.Float(-2, 2), "y": st.Float(-2, 2)})
PLANE_TOML = "[x]\nlow = -2\nhigh = 2\n\n[y]\nlow = -2\nhigh = 2\n"


def bowl(x):
    return ((np.asarray(x) - 0.3) ** 2).sum(axis=-1)


def drive(opt, f=bowl, rounds=np.inf):
    """Ask and tell whole batches, and give every point that was asked."""
    asked = []
    while not opt.done and len(asked) < rounds:
        batch = opt.ask()
        assert len(batch) > 0
        asked.append(batch.x.copy())
        opt.tell(batch.ids, f(batch.x))
    return np.vstack(asked) if asked else np.empty((0, opt.dim))


def noisy_target(params, instance, seed):
    """Least at x = 1, y = -0.5, with noise that depends on the parameters as well as on the seed."""
    noise = np.random.default_rng([seed, abs(hash((params["x"], params["y"])))]).normal()
    return (params["x"] - 1) ** 2 + (params["y"] + 0.5) ** 2 + 0.1 * noise + (instance or 0)


def write_program(path, body):
    path.write_text(f"#!/usr/bin/env -S '{sys.executable}' -IS\nimport os, sys, time\n{body}\n")
    path.chmod(0o755)
    return path


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def has_irace():
    probe = ["Rscript", "-e", "library(irace)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def is_running(pid):
    """An ended process that nobody has reaped yet does not count."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")

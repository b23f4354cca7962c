"""The README's main job from a cold start, over several seeds, and the README's picture."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from matplotlib.figure import Figure

import swarmtune as st
from studies.record import table, write_page

PICTURE = Path(__file__).parent.parent / "docs" / "study.png"
CASES = [("clpso", seed) for seed in range(1, 6)]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as work:
        for number, (algo, seed) in enumerate(CASES):
            cache = Path(work, f"cache-{algo}")  # empty for each algorithm's first study
            argv = [
                sys.executable,
                "-m",
                "swarmtune",
                "tune",
                "--algo",
                algo,
                "--seed",
                str(seed),
                "--json",
                "--out",
                f"{work}/{number}",
            ]
            started = time.perf_counter()
            done = subprocess.run(
                argv, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, capture_output=True, check=True
            )
            seconds, summary = time.perf_counter() - started, json.loads(done.stdout)
            groups, advice = summary["validation"].values(), summary["recommended"] == summary["defaults"]
            gains = [f"{g['gain']:.2f} ({g['low']:.2f} to {g['high']:.2f}), p = {g['p_value']:.1g}" for g in groups]
            named = [
                f"{', '.join(entry['instances'])} (p = {entry['p_value']:.1g})"
                for entry in summary["specialists"]
                if "gain" in entry
            ]
            timing = f"{seconds:.0f}{', compiling' * (seed == 1)}"
            rows.append([algo, seed, timing, *gains, "defaults" if advice else "winner", "; ".join(named) or "none"])
        study, figure = st.load(f"{work}/0"), Figure(figsize=(10.5, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    st.plots.landscape(study, ax=left)
    st.plots.validation(study, ax=right)
    figure.savefig(PICTURE, dpi=100)
    write_page(
        "default_study",
        "The default study",
        "`swarmtune tune --algo ALGO --seed SEED`, from the start of Python to the written report. The gain over the "
        "defaults is in mean log10 error on fresh seeds, with its 95% interval.",
        table(
            [
                "algorithm",
                "seed",
                "seconds",
                "gain on the tuning functions",
                "on those held out",
                "advice",
                "specialists for",
            ],
            rows,
        ),
        "The first study, as the command prints it:",
        f"```text\n{study}\n```",
        timed=True,
    )


if __name__ == "__main__":
    main()

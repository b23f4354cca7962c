"""Each tuner, as a function from a scenario, budgets and seeds to its winner for each (budget, seed)."""

import functools
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import optuna

import swarmtune as st
from studies.tuners.scenarios import PROBLEMS, Scenario
from swarmtune.distributions import to_distribution
from swarmtune.space import Params

Winners = Iterator[tuple[int, int, Params]]


def swarmtune(scenario: Scenario, budgets: Sequence[int], seeds: Sequence[int]) -> Winners:
    given = {
        "instances": range(len(PROBLEMS)),
        "defaults": scenario.defaults,
        "score": "log-error",
        "validation_runs": 0,
    }
    for seed in seeds:
        for runs in budgets:
            yield runs, seed, st.tune(scenario.error, scenario.space, runs=runs, seed=seed, **given).best


def _irace_line(name: str, variable: Any) -> str:
    if isinstance(variable, st.Choice):
        domain = f"c ({', '.join(map(repr, variable.choices))})"
    else:
        domain = (
            f"{'i' if isinstance(variable, st.Int) else 'r'}{',log' * variable.log} ({variable.low}, {variable.high})"
        )
    conditions = [
        f" | {parent} %in% c({', '.join(map(repr, values))})" for parent, values in (variable.when or {}).items()
    ]
    return f'{name} "" {domain}{"".join(conditions)}\n'.replace("'", '"')


def irace(test: str, scenario: Scenario, budgets: Sequence[int], seeds: Sequence[int]) -> Winners:
    space = scenario.space

    def read(words: Sequence[str]) -> Params:
        active = ((name, space[name], word) for name, word in zip(space, words, strict=True) if word != "NA")
        return {name: word if isinstance(v, st.Choice) else v.value(float(word)) for name, v, word in active}

    with tempfile.TemporaryDirectory() as folder:
        parameters, start = Path(folder, "parameters.txt"), Path(folder, "configurations.txt")
        parameters.write_text("".join(_irace_line(name, variable) for name, variable in space.items()))
        start.write_text(f"{' '.join(space)}\n{' '.join(str(scenario.defaults.get(name, 'NA')) for name in space)}\n")
        argv = ["Rscript", str(Path(__file__).with_name("irace.R")), str(parameters), str(start), test]
        with subprocess.Popen(argv, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:
            assert r.stdin and r.stdout
            for runs, seed in ((runs, seed) for seed in seeds for runs in budgets):
                print(runs, seed, file=r.stdin, flush=True)
                for line in r.stdout:
                    if "@runs " in line:
                        jobs = [job.split() for job in line.partition("@runs ")[2].split(";")]
                        print(
                            *(scenario.score(read(j[2:]), int(j[0]), int(j[1])) for j in jobs), file=r.stdin, flush=True
                        )
                    elif line.startswith("@best "):
                        yield runs, seed, read(line.split()[1:])
                        break
                else:
                    raise RuntimeError("irace stopped; its message is above")


def _suggest(trial: optuna.Trial, space: st.Space) -> Params:
    params: Params = {}
    for name in space:
        if (variable := space.active(name, params)) is not None:
            params[name] = trial._suggest(name, to_distribution(variable))
    return params


def plain_optuna(
    sampler: Callable[..., Any],
    rounds: int,
    prunes: bool,
    scenario: Scenario,
    budgets: Sequence[int],
    seeds: Sequence[int],
) -> Winners:
    """A trial runs on fixed (function, seed) pairs. It never looks at the budget, so one study serves all budgets."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    for seed in seeds:
        generator = np.random.default_rng(seed)
        rows = [(k % len(PROBLEMS), int(generator.integers(2**31))) for k in range(rounds * len(PROBLEMS))]
        study = optuna.create_study(sampler=sampler(seed=seed), pruner=optuna.pruners.WilcoxonPruner(p_threshold=0.1))
        study.enqueue_trial(scenario.defaults)
        complete: list[tuple[float, Params]] = []
        used, waiting = 0, sorted(budgets)
        while waiting:
            trial, scores = study.ask(), []
            params = _suggest(trial, scenario.space)
            for row in generator.permutation(len(rows)).tolist():
                scores.append(scenario.score(params, *rows[row]))
                used += 1
                if len(scores) == len(rows):
                    complete.append((float(np.mean(scores)), params))
                if waiting and used == waiting[0]:
                    yield waiting.pop(0), seed, min(complete, key=lambda entry: entry[0])[1]
                if prunes:
                    trial.report(scores[-1], row)
                    if trial.should_prune():
                        break
            # The pruner's tutorial returns the mean so far. A lucky part must not become the trial to beat.
            best = min(entry[0] for entry in complete)
            mean = float(np.mean(scores))
            study.tell(trial, mean if len(scores) == len(rows) else max(mean, best + 1e-9))


TUNERS: dict[str, Callable[..., Winners]] = {
    "swarmtune": swarmtune,
    "irace-friedman": functools.partial(irace, "F-test"),
    "irace-t": functools.partial(irace, "t-test"),
    "tpe": functools.partial(plain_optuna, optuna.samplers.TPESampler, 2, False),
    "tpe-wilcoxon": functools.partial(plain_optuna, optuna.samplers.TPESampler, 4, True),
    "random": functools.partial(plain_optuna, optuna.samplers.RandomSampler, 2, False),
}

"""Each tuner, as a function from a scenario, budgets and a seed to its winner for each budget."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import optuna

import swarmtune as st
from studies.tuners.scenario import Scenario
from swarmtune.spaces.distributions import to_distribution
from swarmtune.spaces.space import Params

Winners = Iterator[Params]
_HERE = Path(__file__).parent


def swarmtune(scenario: Scenario, budgets: Sequence[int], seed: int) -> Winners:
    given: dict[str, Any] = {
        "instances": range(scenario.instances),
        "defaults": scenario.defaults,
        "score": scenario.score_name,
    }
    for runs in budgets:
        yield st.tune(scenario.cost, scenario.space, runs=runs, seed=seed, validation_runs=0, **given).best


def _outside(
    argv: Sequence[str], variables: Mapping[str, str], cost: Callable[..., float], scenario: Scenario, **study: int
) -> Params:
    described = {"space": scenario.space.describe(), "defaults": scenario.defaults, "instances": scenario.instances}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(argv, env=os.environ | variables, **pipes) as peer:
        assert peer.stdin and peer.stdout
        print(json.dumps(described | study | {"score": scenario.score_name}), file=peer.stdin, flush=True)
        for line in peer.stdout:
            word, _, content = line.partition(" ")
            if word == "@run":
                print(cost(*json.loads(content)), file=peer.stdin, flush=True)
            elif word == "@best":
                return dict(json.loads(content))
    raise RuntimeError(f"{argv[-1]} stopped; its message is above")


def smac(scenario: Scenario, budgets: Sequence[int], seed: int) -> Winners:
    argv = [os.environ.get("SMAC_PYTHON", sys.executable), "-P", str(_HERE / "with_smac.py")]
    for runs in budgets:
        yield _outside(argv, {"PYTHONHASHSEED": "0"}, scenario.score, scenario, runs=runs, seed=seed)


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


def irace(test: str, scenario: Scenario, budgets: Sequence[int], seed: int) -> Winners:
    """For a scenario with a timeout it caps its runs, and the budgets are in seconds."""
    space = scenario.space

    def cost(instance: str, run_seed: str, cap: str, *words: str) -> float:
        run = read(words), int(instance), int(run_seed)
        if scenario.timeout is None:
            return scenario.score(*run)
        return scenario.cost(*run, scenario.timeout if cap == "NA" else float(cap))

    def read(words: Sequence[str]) -> Params:
        active = ((name, space[name], word) for name, word in zip(space, words, strict=True) if word != "NA")
        return {name: word if isinstance(v, st.Choice) else v.value(float(word)) for name, v, word in active}

    with tempfile.TemporaryDirectory() as folder:
        parameters, start = Path(folder, "parameters.txt"), Path(folder, "configurations.txt")
        parameters.write_text("".join(_irace_line(name, variable) for name, variable in space.items()))
        start.write_text(f"{' '.join(space)}\n{' '.join(str(scenario.defaults.get(name, 'NA')) for name in space)}\n")
        argv = ["Rscript", str(_HERE / "irace.R"), str(parameters), str(start), test, str(scenario.instances)]
        argv += [] if scenario.timeout is None else [str(scenario.timeout)]
        with subprocess.Popen(argv, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:
            assert r.stdin and r.stdout
            for runs in budgets:
                print(runs, seed, file=r.stdin, flush=True)
                for line in r.stdout:
                    if "@runs " in line:
                        jobs = [job.split() for job in line.partition("@runs ")[2].split(";")]
                        print(*(cost(*job) for job in jobs), file=r.stdin, flush=True)
                    elif line.startswith("@best "):
                        yield read(line.split()[1:])
                        break
                else:
                    raise RuntimeError("irace stopped; its message is above")


def suggested(trial: optuna.Trial, space: st.Space) -> Params:
    params: Params = {}
    for name in space:
        if (variable := space.active(name, params)) is not None:
            params[name] = trial._suggest(name, to_distribution(variable))
    return params


def plain_optuna(
    sampler: Callable[..., Any],
    trial_runs: int,
    prunes: bool,
    scenario: Scenario,
    budgets: Sequence[int],
    seed: int,
) -> Winners:
    """A trial runs on fixed (function, seed) pairs. It never looks at the budget, so one study serves all budgets."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    generator = np.random.default_rng(seed)
    count = scenario.instances
    # Whole rounds where they fit, and otherwise a random sample of the instances.
    instances = (
        generator.permutation(count)[:trial_runs]
        if count > trial_runs
        else np.arange(round(trial_runs / count) * count) % count
    )
    rows = [(instance, int(generator.integers(2**31))) for instance in instances.tolist()]
    study = optuna.create_study(sampler=sampler(seed=seed), pruner=optuna.pruners.WilcoxonPruner(p_threshold=0.1))
    study.enqueue_trial(scenario.defaults)
    complete: list[tuple[float, Params]] = []
    used, waiting = 0, sorted(budgets)
    while waiting:
        trial, scores = study.ask(), []
        params = suggested(trial, scenario.space)
        for row in generator.permutation(len(rows)).tolist():
            scores.append(scenario.score(params, *rows[row]))
            used += 1
            if len(scores) == len(rows):
                complete.append((float(np.mean(scores)), params))
            if waiting and used == waiting[0]:
                waiting.pop(0)
                yield min(complete, key=lambda entry: entry[0])[1]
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
    "tpe": functools.partial(plain_optuna, optuna.samplers.TPESampler, 10, False),
    "tpe-wilcoxon": functools.partial(plain_optuna, optuna.samplers.TPESampler, 20, True),
    "random": functools.partial(plain_optuna, optuna.samplers.RandomSampler, 10, False),
    "smac": smac,
}

"""`swarmtune run`."""

import time
from typing import Any

from swarmtune.cli import options as shared
from swarmtune.cli.output import prints_to_stderr, show
from swarmtune.errors import SwarmtuneError
from swarmtune.writing.columns import aligned


def run(
    algo: shared.Algo = None,
    problems: shared.Problems = None,
    suite: shared.Suite = None,
    dim: shared.Dim = None,
    bounds: shared.Bounds = None,
    budget: shared.Budget = None,
    param: shared.FixedParams = None,
    seed: shared.Seed = 1,
    unique: shared.Unique = None,
    noisy: shared.Noisy = False,
    as_json: shared.Json = False,
) -> None:
    """Run an algorithm once on a problem, or on each problem of a suite."""
    if not problems and suite is None:
        raise SwarmtuneError("say what to run on, such as: swarmtune run --algo clpso --problem rastrigin")
    from swarmtune.core.summary import account_text
    from swarmtune.execution.runs import contestant, error_of, name_of, protocol_params, result_of_run, run_algorithm
    from swarmtune.problems.selection import select

    results: list[dict[str, Any]] = []
    with prints_to_stderr():
        selection = select(
            suite=suite,
            problems=shared.names(problems),
            dim=dim,
            bounds=shared.bounds_pair(bounds),
            budget=budget,
        )
        algo = shared.chosen_algorithm(algo)
        chosen = contestant(algo)
        params = protocol_params(chosen, shared.fixed_params(param), selection)
        if isinstance(chosen, str):
            params |= {"unique": unique, "noisy": noisy}
        elif unique or noisy:
            raise SwarmtuneError("--unique and --noisy are for the built-in algorithms.")
        shared.advise(algo, selection.budget, max(problem.dim for problem in selection.problems))
        for problem in selection.problems:
            started = time.perf_counter()
            try:
                opt = run_algorithm(chosen, params, problem, selection.budget, seed)
            except SwarmtuneError:
                raise
            except Exception as error:
                raise SwarmtuneError(f"{problem.name} raised {type(error).__name__}: {error}") from error
            result = result_of_run(opt)
            results.append(
                {"problem": problem.name, "dim": problem.dim, "error": float(error_of(result.fun, problem))}
                | {key: getattr(result, key) for key in ("fun", "x", "nfev", "nfail", "message", "spent", "found_by")}
                | {"parameters": getattr(opt, "parameters", params), "seconds": time.perf_counter() - started}
            )
    columns = ("problem", "dim", "fun", "error", "nfev")
    text = aligned([columns, *([entry[column] for column in columns] for entry in results)])
    alone = results[0] if len(results) == 1 else {}
    if alone and alone["x"] is not None:
        text += f"\nx = {alone['x'].tolist()}"
    if alone and len(alone["spent"]) > 1:
        text += f"\n{account_text(alone)}"
    show(as_json, {"algo": name_of(chosen), "seed": seed, **alone, "results": results}, text)

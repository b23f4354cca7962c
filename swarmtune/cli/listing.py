"""`swarmtune list`."""

from typing import Annotated, Any

import typer

from swarmtune.cli import options as shared
from swarmtune.cli.output import show
from swarmtune.writing.columns import aligned

# Defaults and ranges that depend on the problem are shown for the report's protocol.
_DIM, _BUDGET = 10, 50_000


def _algorithm(name: str) -> dict[str, Any]:
    from swarmtune.algorithms import find_algorithm
    from swarmtune.spaces.space import summary

    algorithm = find_algorithm(name)
    defaults = algorithm.params.resolve({}, dim=_DIM, budget=_BUDGET)
    ranges = {key: summary(variable) for key, variable in defaults.tuning_ranges(_DIM, _BUDGET).items()}
    parameters = {
        key: {
            "default": getattr(defaults, key),
            "tuned": ranges.get(key),
            "meaning": field.metadata["meaning"],
        }
        for key, field in algorithm.params.declared().items()
    }
    return {"summary": algorithm.summary, "asynchronous": algorithm.asynchronous, "parameters": parameters}


def list_(
    algo: Annotated[str | None, typer.Argument(help="Show this algorithm's parameters.")] = None,
    as_json: shared.Json = False,
) -> None:
    """Show the algorithms, problems and suites, or one algorithm's parameters."""
    from swarmtune.algorithms import algorithms
    from swarmtune.problems.catalogue import FUNCTIONS
    from swarmtune.problems.suites import SUITES, suite

    if algo is not None:
        entry = _algorithm(algo)
        rows = [[key, p["default"], p["tuned"] or "", p["meaning"]] for key, p in entry["parameters"].items()]
        heading = f"{entry['summary']}. Values for {_DIM} variables and {_BUDGET:,} evaluations:\n"
        show(as_json, entry, heading + aligned([["parameter", "default", "tuned over", "meaning"], *rows], "  "))
        return
    entries = {name: _algorithm(name) for name in algorithms()}
    for_several = {name: _algorithm(name) for name in algorithms(objectives=2)}
    suites: dict[str, dict[str, Any]] = {
        name: {
            "problems": [p.name for p in s.problems],
            "dim": s.problems[0].dim,
            "budget": s.budget,
            "swarm_size": s.swarm_size,
        }
        for name, s in ((name, suite(name)) for name in SUITES)
    }
    suite_rows = [
        [
            name,
            f"{len(s['problems'])} problems",
            f"{s['dim']}-D",
            f"{s['budget']:,} evaluations",
            f"swarm {s['swarm_size']}" if s["swarm_size"] else "",
        ]
        for name, s in suites.items()
    ]
    sections = {
        "Algorithms (`swarmtune list NAME` shows parameters)": [[name, e["summary"]] for name, e in entries.items()],
        "Algorithms for several objectives": [[name, e["summary"]] for name, e in for_several.items()],
        "Problems (prefix a name with shifted-, rotated- or noisy-)": [
            [n, f"{f.box[0]}:{f.box[1]}"] for n, f in FUNCTIONS.items()
        ],
        "Suites": suite_rows,
    }
    text = "\n\n".join(f"{title}\n{aligned(rows, '  ')}" for title, rows in sections.items())
    show(
        as_json,
        {"algorithms": entries, "for_several_objectives": for_several, "problems": list(FUNCTIONS), "suites": suites},
        text,
    )

"""Hooks for MkDocs: the README and the studies' pages join the manual, and its reference is made from the code."""

import re
from pathlib import Path
from typing import Any

import griffe
import typer
from mkdocs.structure.files import File

import swarmtune
from swarmtune.cli import app

ROOT = Path(__file__).parent.parent
STYLE = ".wy-nav-content { max-width: 64rem } .rst-content table.docutils td { white-space: normal }"
# What the public functions give back, and the modules that need an extra.
FURTHER = [
    "core.batch.Batch",
    "core.result.Result",
    "tuning.results.study.Study",
    "comparison.comparison.Comparison",
    "simulators.optimization.Optimization",
    "problems.suites.Suite",
    "plots",
    "sklearn.RaceSearchCV",
    "gest.SwarmGenerator",
]


class ArgumentLists(griffe.Extension):
    """A docstring's lines of the form `name: meaning` become a list."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring is not None:
            listed = re.sub(r"(?m)^((?:\w+, )*[a-z_0-9]+): ", r"- `\1`: ", obj.docstring.value)
            obj.docstring.value = re.sub(r"(?m)^([^-\s].*)\n(?=- `)", r"\1\n\n", listed)


def _python_page() -> str:
    named = [name for name in swarmtune.__all__ if name.isupper()]
    things = [getattr(swarmtune, name) for name in swarmtune.__all__ if name not in (*named, "__version__", "plots")]
    paths = [f"{thing.__module__}.{thing.__name__}" for thing in things] + [f"swarmtune.{path}" for path in FURTHER]
    plain = "    options: {members: false}\n"  # their methods are internal
    entries = [f"::: {path}\n{plain * ('.spaces.' in path)}" for path in paths]
    classes = f"`{'`, `'.join(named)}` are each an `Optimizer` with the algorithm filled in."
    return "\n".join(["# Python reference\n", f"Each name is imported from `swarmtune`. {classes}\n", *entries])


def _commands_page() -> str:
    parts = ["# Command reference"]
    for name, command in typer.main.get_command(app).commands.items():
        context = command.make_context(f"swarmtune {name}", [], resilient_parsing=True, terminal_width=100)
        parts.append(f"## {name}\n\n```text\n{command.get_help(context)}\n```")
    return "\n\n".join(parts)


def on_files(files: Any, config: Any) -> Any:
    pages = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")}
    pages |= {"python.md": _python_page(), "commands.md": _commands_page(), "wide.css": STYLE}
    pages |= {f"studies/{path.name}": path.read_text(encoding="utf-8") for path in ROOT.glob("studies/results/*.md")}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to a file of the checkout that is not a page becomes plain text."""
    markdown = re.sub(r"\]\((?:\.\./)?studies/results/", "](studies/", markdown)
    return re.sub(r"\[([^]]+)\]\((?:\.\./[^)]*|LICENSE|notebooks[^)]*|[^)]*\.csv)\)", r"\1", markdown)

"""Digests of single functions of this study, so that a new problem leaves the stored runs valid."""

import ast
import functools
from pathlib import Path

from studies.code import digest, parsed

PACKAGE = "studies.small_budgets"


@functools.cache
def _definitions(module: str) -> dict[str, ast.stmt]:
    found: dict[str, ast.stmt] = {}
    for node in parsed(Path(__file__).with_name(f"{module.rpartition('.')[2]}.py")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.ImportFrom) and str(node.module).startswith(PACKAGE):
            found |= {alias.name: node for alias in node.names}
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            found |= {name.id: node for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)}
    return found


@functools.cache
def of_function(module: str, name: str) -> str:
    """Covers the function and all that it uses from this study. Nothing is imported, so no peer need be installed."""
    sources, waiting = {}, [(module, name)]
    while waiting:
        module, name = waiting.pop()
        node = _definitions(module)[name]
        if isinstance(node, ast.ImportFrom):
            waiting.append((str(node.module), name))
        elif (module, name) not in sources:
            sources[module, name] = ast.unparse(node)
            used = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
            waiting += [(module, other) for other in used & _definitions(module).keys()]
    return digest(sorted(sources.values()))

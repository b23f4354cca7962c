"""Digests of source code that ignore layout, comments, docstrings and annotations."""

import ast
import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

import swarmtune

PACKAGE = "studies.small_budgets"


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:12]


def _parse(path: Path) -> ast.Module:
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.AnnAssign):
            node.annotation = ast.Constant(None)
    return tree


@functools.cache
def _definitions(module: str) -> dict[str, ast.stmt]:
    found: dict[str, ast.stmt] = {}
    for node in _parse(Path(__file__).with_name(f"{module.rpartition('.')[2]}.py")).body:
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


@functools.cache
def of_swarmtune() -> str:
    return digest(ast.unparse(_parse(path)) for path in sorted(Path(swarmtune.__file__).parent.rglob("*.py")))

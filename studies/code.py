"""Digests of source code that ignore layout, comments, docstrings and annotations."""

import ast
import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

_ROOT = Path(__file__).parent.parent
# What decides the points that an optimizer asks for, and what decides a study's runs and verdict.
SEARCH = tuple(f"swarmtune/{name}" for name in ("algorithms", "compiled", "core", "models", "spaces", "strategies"))
_ONLY_THE_TUNERS = _ROOT / "swarmtune/models/gaussian_process.py"
TUNER = ("swarmtune/tuning", "swarmtune/models", "swarmtune/spaces")
# Peers' results that take hours, whose code was only rearranged after the commit that made them: its digest now, and
# that commit. A sample of them was made again, and agreed up to the arithmetic of another processor.
MADE_AT = {"35e8e98a0cd2": "0401d38", "2930f57f9c17": "a49a35c"}


def digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:12]


def parsed(path: Path) -> ast.Module:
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
def code_digest(*places: str) -> str:
    """Of these files and folders of the checkout."""
    paths = [
        path
        for place in map(_ROOT.joinpath, places)
        for path in (sorted(place.rglob("*.py")) if place.is_dir() else [place])
        if path != _ONLY_THE_TUNERS or not set(SEARCH) <= set(places)
    ]
    return digest(ast.unparse(parsed(path)) for path in paths)

import graphlib
import re

from tests.helpers import ROOT

# A module may import only from its own line and from those below it.
LAYERS = [
    "__init__ __main__ cli",
    "api plots sklearn gest",
    "reporting",
    "comparison simulators adapters",
    "tuning",
    "execution",
    "core",
    "strategies",
    "algorithms models problems reading",
    "compiled spaces storage writing",
    "arrays errors trials version",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def test_imports_point_one_way():
    package = ROOT / "swarmtune"
    upwards = [
        (path.name, imported)
        for path in package.rglob("*.py")
        for imported in re.findall(r"(?m)^ *from swarmtune(?:\.| import )(\w+)", path.read_text(encoding="utf-8"))
        if DEPTH[imported] < DEPTH[path.relative_to(package).parts[0].removesuffix(".py")]
    ]
    assert upwards == []


def test_no_modules_import_each_other_in_a_circle():
    imports = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): re.findall(
            r"(?m)^ *from (swarmtune\.[\w.]+) import", path.read_text(encoding="utf-8")
        )
        for path in (ROOT / "swarmtune").rglob("*.py")
    }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) >= len(imports)  # a circle raises

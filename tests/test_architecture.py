import ast
import graphlib
import re
from pathlib import Path

import zne_exp

PACKAGE = Path(zne_exp.__file__).parent
ROOT = Path(__file__).parents[1]
LAYERS = [
    *(
        "__main__",
        "compare",
        "track",
        "ui",
        "__init__",
        "cli",
        "api",
        "estimator",
        "mitiq",
        "runs",
        "legacy",
        "report",
        "analysis",
    ),
    *("fitting", "measuring", "tables", "backends", "simulators", "devices", "circuits", "observables"),
    *("extrapolation", "support"),
]
CONFINED = {
    "mlflow": ("runs.mlflow",),
    "hydra": ("cli.",),
    "omegaconf": ("cli.",),
    "mitiq": ("mitiq", "extrapolation."),
}
MODULES = {".".join(file.relative_to(PACKAGE).with_suffix("").parts): file for file in PACKAGE.rglob("*.py")}


def imported(file):
    """Yield the full name of everything that a file imports, also within functions."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def home(name):
    """Return the module of the package that a full name is, or is in."""
    parts = name.split(".")[1:]
    candidates = [parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
    if parts[0] == "legacy" and not (PACKAGE / "legacy").exists():  # The rest works without it.
        return None
    return next(module for module in map(".".join, candidates) if module in MODULES)


def layer(module):
    return module.partition(".")[0]


IMPORTS = {module: set(imported(file)) for module, file in MODULES.items()}
GRAPH = {
    module: {home(n) for n in names if layer(n) == "zne_exp"} - {None} for module, names in IMPORTS.items()
}


def test_imports_point_down():
    rank = {module: LAYERS.index(layer(module)) for module in MODULES}
    assert not {(module, used) for module in GRAPH for used in GRAPH[module] if rank[used] < rank[module]}


def test_there_is_no_import_cycle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) == set(MODULES)  # A cycle raises.


def test_only_the_pipeline_leads_to_what_serves_earlier_releases():
    users = {module for module, names in IMPORTS.items() for name in names if "zne_exp.legacy" in name}
    assert {module for module in users if layer(module) != "legacy"} == {"runs.pipeline"}


def test_the_top_has_only_what_users_run_or_import():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_frameworks_stay_in_their_modules():
    uses = {(module, layer(name)) for module, names in IMPORTS.items() for name in names}
    assert not {(module, top) for module, top in uses if not module.startswith(CONFINED.get(top, module))}
    assert not {top for module, top in uses if layer(module) == "extrapolation"} & {"qiskit", "pandas"}


def test_no_kernel_uses_numbas_own_cache():
    assert not [module for module, file in MODULES.items() if "cache=True" in file.read_text()]


def test_the_manual_and_the_tests_follow_the_packages():
    packages = [name for name in LAYERS if (PACKAGE / name).is_dir() and name != "legacy"]
    table = (ROOT / "docs/architecture.md").read_text()
    assert re.findall(r"^\| `(\w+)/` \|", table, re.MULTILINE) == packages
    assert {path.name for path in (ROOT / "tests").glob("[a-z]*/")} == {*packages, "released"}

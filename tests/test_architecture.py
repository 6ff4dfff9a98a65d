import ast
from pathlib import Path

import zne_exp

PACKAGE = Path(zne_exp.__file__).parent
LAYERS = [
    "__main__",
    "compare",
    "track",
    "ui",
    "cli",
    "__init__",
    "api",
    "mitiq",
    "sweep",
    "preview",
    "runner",
    "description",
    "config",
    "tracking",
    "terminal",
    "report",
    "analysis",
    "run_folder",
    "fitting",
    "measuring",
    "measurements",
    "backends",
    "folding",
    "circuits",
    "extrapolation",
    "provenance",
    "formats",
    "files",
    "text",
    "identity",
    "cores",
    "errors",
]
CONFINED = {
    "mlflow": {"tracking"},
    "hydra": {"cli"},
    "omegaconf": {"cli"},
    "mitiq": {"mitiq", "extrapolation"},
}


def imports():
    """Yield the top-level part of the package that makes each import, and the module it names."""
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_point_one_way():
    upward = {
        (part, module[1])
        for part, module in imports()
        if module[0] == "zne_exp" and LAYERS.index(module[1]) < LAYERS.index(part)
    }
    assert not upward


def test_frameworks_stay_in_their_modules():
    assert not {(part, top) for part, (top, *_) in imports() if part not in CONFINED.get(top, {part})}
    assert not {top for part, (top, *_) in imports() if part == "extrapolation"} & {"qiskit", "pandas"}

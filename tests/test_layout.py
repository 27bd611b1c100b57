"""Imports go one way, and plugins use only what a stranger's package could."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"errors", "arrays", "checks", "shorthand", "registry", "runtime"},
    {"models"},
    {"elimination", "regions", "result", "display"},
    {"exact", "schemes", "solvers"},
    {"auto", "continuation", "inference", "formats", "sampling"},
    {"ground_states", "decoding", "extend", "testing"},
    {"studies", "plots"},
    {"cli", "__init__", "__main__"},
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)


def test_the_engine_imports_downwards_and_no_plugin():
    layer = {name: k for k, names in enumerate(LAYERS) for name in names}
    wrong = []
    for path in (ROOT / "regiongraph").rglob("*.py"):
        own = layer[Path(path.relative_to(ROOT).parts[1]).stem]
        for top, *rest in imports(path):
            upwards = top == "regiongraph" and rest and layer.get(rest[0], 0) > own
            if upwards or top.startswith("regiongraph_"):
                wrong.append((path.name, top, rest))
    assert not wrong


def test_plugins_import_only_the_public_names():
    inner = set().union(*LAYERS) - {"extend"}
    wrong = [
        (path.name, rest)
        for path in (ROOT / "plugins").rglob("*.py")
        for top, *rest in imports(path)
        if top == "regiongraph" and len(rest) > 1 and rest[0] in inner
    ]
    assert not wrong

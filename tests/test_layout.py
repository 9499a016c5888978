"""Imports point one way, and a name means one thing."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for package in ("expfam", "policy")
    for path in (ROOT / package).rglob("*.py")
}
#: A module may import from its own layer and from those before it. The longest name counts.
LAYERS = [
    "expfam",
    "policy.errors policy.arguments policy.compat.__init__ policy.compat.old_modules",
    "policy.models",
    "policy.pieces policy.projection",
    "policy.constraints",
    "policy.questions",
    "policy.allocation",
    "policy.questions.problem policy.questions.near_an_end",
    "policy.questions.presets",
    "policy.stopping",
    "policy.tracking",
    "policy.registry",
    "policy.engine",
    "policy.compat",
    "policy.simulation policy.monitoring policy.tables",
    "policy.live",
    "policy.saving",
    "policy.track_and_stop",
    "policy.__init__",
    "policy.paper",
    "policy.plots",
    "policy.report",
    "policy.cli",
]


def layer(module):
    module = "policy.__init__" if module == "policy" else module
    found = (
        (len(name), number)
        for number, names in enumerate(LAYERS)
        for name in names.split()
        if f"{module}.".startswith(f"{name}.")
    )
    return max(found)[1]


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if {whole, f"{whole}.__init__"} & TREES.keys() else node.module


def test_imports_point_one_way():
    upward = {
        (module, target)
        for module, tree in TREES.items()
        for target in imported(tree)
        if target.split(".")[0] in ("expfam", "policy") and layer(target) > layer(module)
    }
    assert upward == set()


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, times in names.items() if times > 1] == []

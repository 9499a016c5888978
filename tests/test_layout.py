"""Imports point one way, a name means one thing, and types are tested only in their own folder."""

import ast
from collections import Counter
from pathlib import Path

import pytest

from policy.registry import PRESETS

ROOT = Path(__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for package in ("expfam", "policy")
    for path in (ROOT / package).rglob("*.py")
}
#: A module may import from its own layer and from those before it. The longest name counts.
LAYERS = [
    "expfam",
    "policy.errors policy.arguments policy.files",
    "policy.numerics",
    "policy.models",
    "policy.pieces",
    "policy.geometry",
    "policy.questions",
    "policy.allocation",
    "policy.questions.problem",
    "policy.questions.presets",
    "policy.stopping",
    "policy.tracking",
    "policy.registry",
    "policy.report.wording policy.report.summary policy.report.display",
    "policy.run policy.compat policy.monitoring policy.tables",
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
    # The method that writes a report imports the page when it is called.
    assert upward == {("policy.track_and_stop", "policy.report.page")}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, times in names.items() if times > 1] == []


def classes_in(*folders):
    return {
        node.name
        for module, tree in TREES.items()
        if module.startswith(folders)
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    }


def classes_tested(node):
    """The names of the classes that one node tests for."""
    tested = []
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        tested = node.args[1:]
    elif isinstance(node, ast.MatchClass):
        tested = [node.cls]
    elif isinstance(node, ast.Compare):
        tested = [node.left, *node.comparators]
    while tested:
        match tested.pop():
            case ast.Name(name) | ast.Attribute(attr=name):
                yield name
            case ast.Tuple(items) | ast.List(items) | ast.Set(items):
                tested += items
            case ast.BinOp(left, ast.BitOr(), right):
                tested += [left, right]


def branches_on_kind(node):
    """Whether a node compares a kind with anything but the registry."""
    if isinstance(node, ast.Match):
        return ast.unparse(node.subject).endswith("problem.kind")
    if not isinstance(node, ast.Compare) or ast.unparse(node.comparators[0]) == "PRESETS":
        return False
    texts = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
    return "problem.kind" in ast.unparse(node) or bool(texts & {*PRESETS, "regions"})


def type_tests(module, tree):
    # An assertion only tells the type checker what is known already.
    asserted = {node.test for node in ast.walk(tree) if isinstance(node, ast.Assert)}
    for node in set(ast.walk(tree)) - asserted:
        for name in classes_tested(node):
            if name in HOMES and not module.startswith(HOMES[name]):
                yield name
        if branches_on_kind(node) and not module.startswith("policy.questions."):
            yield "kind"


#: The folder that may test for each class.
HOMES = {"Family": ("expfam.", "policy.models.")} | {
    name: folder
    for folder in ("policy.models.", "policy.stopping.", "policy.tracking.")
    for name in classes_in(folder)
}


def test_only_its_own_folder_tests_for_the_type_of_a_model_a_rule_or_a_preset():
    found = {(module, name) for module, tree in TREES.items() for name in type_tests(module, tree)}
    assert found == set()


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("isinstance(model, int | Bounded)", ["Bounded"]),
        ("isinstance(model, (str, expfam.Family))", ["Family"]),
        ("type(rule) is Racing", ["Racing"]),
        ("match rule:\n case Betting(): pass", ["Betting"]),
        ("test.problem.kind in RANKINGS", ["kind"]),
        ("kind != 'regions'", ["kind"]),
        ("problem.kind not in PRESETS", []),
        ("isinstance(problem, Problem)", []),
    ],
)
def test_each_way_to_test_a_type_is_seen(code, found):
    assert list(type_tests("policy.report.page", ast.parse(code))) == found

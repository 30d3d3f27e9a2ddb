"""The shape of the code, as docs/architecture.md describes it."""

import ast
import re
from collections import Counter
from functools import cache

import pytest

import qdp_gym as qdp
from tests.support import ROOT

LAYERS = {"_support": -1, "numerics": 0, "problem": 1, "policy": 2, "results": 3, "simulation": 4, "exact": 4}
LAYERS |= {"solver": 5, "envs": 5, "families": 6, "harness": 7, "fitting": 8, "benchmarking": 8, "report": 9, "cli": 10}
BLIND = [layer for layer in LAYERS if layer not in ("families", "fitting")]  # fitting writes each family's files

FAMILY_WORDS = {"pricing", "admission", "staffing", "station", "own model"}
FAMILY_CLASSES = {"Problem", "PricingProblem", "AdmissionProblem", "StaffingProblem", "QplexModel", "QueueModel"}
FAMILY_CLASSES |= {"PricingDemand", "AdmissionDemand", "StaffingPlan", "LookaheadPolicy", "NonlinearMDP"}
FAMILY_FIELDS = {"servers", "buffer", "capacity", "tables", "demand", "service", "costs", "start", "shifts", "patience"}


@cache
def parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def modules(layer):
    return {path: parsed(path) for path in (ROOT / layer).rglob("*.py")}


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def asks_the_family(node):
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        return bool(FAMILY_CLASSES & set(re.findall(r"\w+", ast.unparse(node.args[1]))))
    if isinstance(node, ast.Compare):
        return any(isinstance(part, ast.Constant) and part.value in FAMILY_WORDS for part in ast.walk(node))
    return isinstance(node, ast.Attribute) and node.attr == "_family" and ast.unparse(node.value) != "self"


def reads_a_familys_field(node):
    return (
        isinstance(node, ast.Attribute) and node.attr in FAMILY_FIELDS and ast.unparse(node.value).endswith("problem")
    )


def found(test, trees):
    return [f"{path.relative_to(ROOT)}:{node.lineno}" for path in trees for node in ast.walk(trees[path]) if test(node)]


def test_every_package_has_its_layer():
    assert {path.parent.name for path in (ROOT / "qdp_gym").glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    for path, tree in modules(f"qdp_gym/{layer}").items():
        for name in imports(tree):
            package, other, *_ = [*name.split("."), layer]
            assert package != "qdp_baselines"
            if package == "qdp_gym" and other != layer:
                assert LAYERS[other] < LAYERS[layer], f"{path} imports {name}"
                assert other != "families" or layer not in BLIND, f"{path} imports a family: {name}"


def test_no_family_imports_another():
    for path, tree in modules("qdp_gym/families").items():
        imported = {name.split(".")[2] for name in imports(tree) if name.startswith("qdp_gym.families.")}
        assert imported <= {path.relative_to(ROOT).parts[2]}, path


@pytest.mark.parametrize("layer", [layer for layer in LAYERS if layer not in ("problem", "families")])
def test_only_its_family_reads_a_problems_private_members(layer):
    def is_private_read(node):
        is_private = isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)
        return is_private and ast.unparse(node.value).endswith("problem")

    assert found(is_private_read, modules(f"qdp_gym/{layer}")) == []


def test_no_class_name_is_defined_twice():
    trees = (modules("qdp_gym") | modules("baselines")).values()
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_products_tests_do_not_import_the_experiments():
    for path, tree in modules("tests").items():
        if "experiments" not in path.relative_to(ROOT).parts:
            assert not [name for name in imports(tree) if name.startswith("experiments")], path


def test_no_modules_import_each_other():
    trees = {".".join(path.relative_to(ROOT).with_suffix("").parts): tree for path, tree in modules("qdp_gym").items()}
    uses = {
        name: {each if each in trees else each.rpartition(".")[0] for each in imports(trees[name])} for name in trees
    }
    assert [(name, other) for name in uses for other in uses[name] - {name} if name in uses.get(other, ())] == []


@pytest.mark.parametrize("layer", BLIND)
def test_nothing_outside_a_family_asks_which_it_has(layer):
    assert found(lambda node: asks_the_family(node) or reads_a_familys_field(node), modules(f"qdp_gym/{layer}")) == []


def test_baselines_use_only_public_names_and_declare_their_families():
    trees = modules("baselines")
    assert found(asks_the_family, trees) == []
    for path, tree in trees.items():
        assert not [name for name in imports(tree) if name.startswith("qdp_gym.")]
        assert set(re.findall(r"\bqdp\.(\w+)", path.read_text(encoding="utf-8"))) <= set(qdp.__all__)


@pytest.mark.parametrize(
    "code", ["problem.model == 'pricing'", "isinstance(x, qdp.QplexModel)", "'staffing' in p.features"]
)
def test_the_check_sees_what_it_looks_for(code):
    assert any(map(asks_the_family, ast.walk(ast.parse(code))))

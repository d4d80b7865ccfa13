"""The parts import only from those above them, stay small, and have their tests in folders of the same names."""

import ast
import importlib.util
import re
from collections import Counter
from pathlib import Path

import pytest

import drinkfit
from drinkfit.compiler.sources import imported_by

ORDER = """base model compiler solve stochastic analysis surveys study exchange posterior transport sampling estimation
runs assessment forecasting projection sensitivity papers figures reporting api cli __main__""".split()  # noqa: SIM905
PACKAGE = Path(drinkfit.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def imports(tree, module):
    """Return the dotted names in the package that a module reaches, by any form of import."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {f"{origin}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):  # for import_module, or another process
            found |= {*re.findall(r"(?:^|import |from )(drinkfit\.\w[\w.]*)", node.value)}
    return {name for name in found if name.split(".")[0] == "drinkfit"}


def rank(name):
    """A public name, or the package as a whole, may stand for any part but the command line."""
    part = [*name.split("."), ""][1]
    return ORDER.index(part) if part in ORDER else -1 if part == "__version__" else ORDER.index("api")


@pytest.mark.parametrize(
    "line",
    [
        "import drinkfit.runs.fit",
        "import drinkfit",
        "from drinkfit import runs",
        "from drinkfit import fit",
        "from ..runs import fit",
        "from .. import runs",
        "def f():\n    from drinkfit.runs.fit import assemble",
        "importlib.import_module('drinkfit.runs.fit')",
        "run('from drinkfit.runs import fit; fit')",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert max(map(rank, imports(ast.parse(line), "drinkfit.solve.solver"))) >= ORDER.index("runs")


def test_imports_point_up_the_list_only():
    wrong = [(own, name) for own, tree in MODULES.items() for name in imports(tree, own) if rank(name) > rank(own)]
    assert wrong == []


def test_the_cache_key_follows_every_import():
    for own, tree in MODULES.items():
        statements = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        names = imports(ast.Module(statements, []), own)
        modules = {name if name in MODULES else name.rpartition(".")[0] for name in names} & MODULES.keys()
        assert modules <= set(imported_by(own.removesuffix(".__init__"))), own


def test_each_folder_is_a_small_part_with_its_tests_beside_it():
    assert {name.split(".")[1] for name in MODULES} == set(ORDER)
    sizes = Counter(name.rpartition(".")[0] for name in MODULES if not name.endswith("__init__"))
    assert max(sizes.values()) <= 16, sizes
    tested = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert tested <= {*ORDER, "released"}


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_every_public_name_and_command_is_documented():
    from drinkfit.cli import app

    page = set(re.findall(r"`([\w-]+)`", (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")))
    commands = {command.callback.__name__.replace("_", "-") for command in app.registered_commands}
    assert {*drinkfit.__all__, *commands} - page == set()

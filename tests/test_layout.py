import ast
import inspect
import re
from pathlib import Path

import drinkfit

ORDER = """errors rows notebook files seeds batch model solve stochastic simulation analysis surveys inference
assessment projection sensitivity papers reporting runs many cli __main__"""


def test_imports_point_up_the_list_only():
    package, order, wrong = Path(drinkfit.__file__).parent, ORDER.split(), []
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = order.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            parts = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            if parts[1:] and parts[0] == "drinkfit" and order.index(parts[1]) > own:
                wrong.append((path.name, node.module))
    assert wrong == []


def test_every_public_name_and_command_is_documented():
    from drinkfit.cli import app

    page = set(re.findall(r"`([\w-]+)`", (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")))
    commands = {command.callback.__name__.replace("_", "-") for command in app.registered_commands}
    assert {*drinkfit.__all__, *commands} - page == set()
    found = {name: getattr(drinkfit, name) for name in drinkfit.__all__}
    for name, kind in list(found.items()):
        members = vars(kind).items() if inspect.isclass(kind) else ()
        found |= {f"{name}.{key}": getattr(kind, key) for key, x in members if key[0] != "_" and hasattr(x, "__get__")}
    assert [name for name, thing in found.items() if not thing.__doc__] == []

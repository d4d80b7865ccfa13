import ast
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

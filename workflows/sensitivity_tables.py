"""Local, PRCC and Sobol indices of R0 for the four built-in models, as CSV and LaTeX in tables/."""

from pathlib import Path

import drinkfit

folder = Path("tables")
folder.mkdir(exist_ok=True)
for name in drinkfit.list_models()["name"]:
    table = drinkfit.global_sensitivity(name, "R0", method="all", seed=1, progress=False).table
    print(name, drinkfit.format_table(table), sep="\n")
    for ending, format in ((".csv", "csv"), (".tex", "latex")):
        (folder / f"{name}{ending}").write_text(drinkfit.format_table(table, format), encoding="utf-8")

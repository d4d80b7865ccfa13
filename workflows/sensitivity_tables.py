"""Local, PRCC and Sobol indices of R0 for the four published models, as CSV and LaTeX in tables/."""

from pathlib import Path

import drinkfit

folder = Path("tables")
folder.mkdir(exist_ok=True)
for name in ("bhunu2012", "adu2017", "sanchez2007", "sandow2023"):
    table = drinkfit.global_sensitivity(name, "R0", method="all", seed=1, progress=False).table
    print(name, drinkfit.format_table(table), sep="\n")
    for ending, format in ((".csv", "csv"), (".tex", "latex")):
        (folder / f"{name}{ending}").write_text(drinkfit.format_table(table, format), encoding="utf-8")

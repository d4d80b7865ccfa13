"""Backtest unedited starter studies of every built-in model, and their mixture, on a panel of survey series.

    python workflows/benchmark_forecasts.py [FILE or FOLDER ...] [--models A,B] [--checkpoint DIR] [--workers N]

A file is a survey that `drinkfit data` reads, or a CSV with the columns family, name, year, prevalence and se. Each
series of shares, in each group, is one study of the model's `prevalence`. A survey's name is its family. Without
files, the demo's data are used. A score is the CRPS as a multiple of the last value's; means are geometric.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import drinkfit

LEAST_WAVES = 5


def series_in(path):
    """Yield the family, the name and the table of each series in a file."""
    if path.suffix == ".csv" and path.read_bytes().startswith(b"family,name,"):
        for (family, name), rows in pd.read_csv(path, dtype=str).groupby(["family", "name"], sort=False):
            yield family, name, rows.drop(columns=["family", "name"]).dropna(axis=1, how="all")
        return
    table = drinkfit.read_survey(path).table.query("kind != 'value'")
    for names, rows in table.groupby(["series", "group"], sort=False):
        times = [f"{a:.12g}" if a == b else f"{a:g}-{b:g}" for a, b in zip(rows["first"], rows["last"], strict=True)]
        own = pd.DataFrame({"year": times, "prevalence": rows["value"], "se": rows["se"]})
        yield path.stem, " ".join(names).strip(), own.dropna(axis=1, how="all")


def scores(table, options):
    """Return a row for each method, and the number of warnings about its fits."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", drinkfit.DrinkfitWarning)
        table.to_csv(data := Path(folder, "series.csv"), index=False)
        studies = {}
        for model in options.models.split(","):
            path = Path(folder, f"{model}.toml")
            path.write_text(drinkfit.starter_study(model, data, folder=folder, scale="proportion"), encoding="utf-8")
            # The same data under a name that does not change, so that a checkpoint knows them again.
            study = drinkfit.load_study(path)
            studies[model] = study.replace(data=drinkfit.Survey(study.survey.table, "series", time_unit="year"))
        result = drinkfit.backtest(
            {**studies, "level": "level"},
            draws=options.draws,
            tune=options.tune,
            sampler=options.sampler,
            seed=options.seed,
            executor=drinkfit.Executor(options.workers, checkpoint=options.checkpoint),
        )
    found = result.table.set_index("method")
    return found.assign(score=found["crps"] / found["crps"]["last value"]).reset_index(), len(doubts)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="*", type=Path, default=[Path(__file__).parents[1] / "data/nsduh_national.csv"])
    parser.add_argument("--models", default=",".join(drinkfit.list_models()["name"]))
    parser.add_argument("--sampler", default="nutpie")
    for name, default in (("draws", 300), ("tune", 200), ("seed", 1), ("workers", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--checkpoint", help="a folder that keeps each fit, to resume or to mix other models")
    options = parser.parse_args()

    files = [file for path in options.paths for file in (sorted(path.glob("*.csv")) if path.is_dir() else [path])]
    parts = []
    for file in files:
        try:
            found = [one for one in series_in(file) if len(one[2]) >= LEAST_WAVES]
        except drinkfit.InputError as error:
            print(f"Left out: {error}", file=sys.stderr)
            continue
        for family, name, table in found:
            rows, doubts = scores(table, options)
            parts.append(rows.assign(family=family))
            print(f"{family}: {name}: mixture {rows['score'][0]:.2f}; {doubts} warnings", file=sys.stderr, flush=True)
    if not parts:
        sys.exit(f"No file has a series of shares with {LEAST_WAVES} waves.")

    rows = pd.concat(parts).query("method != 'last value'")
    logs = rows.assign(log=np.log(rows["score"])).pivot_table("log", "family", "method", sort=False)
    logs.loc["mean of the families"] = logs.mean()
    table = np.exp(logs)
    totals = rows.assign(inside=rows["coverage"] * rows["points"]).groupby("method")[["inside", "points"]].sum()
    table.loc["90% intervals cover"] = totals["inside"] / totals["points"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()

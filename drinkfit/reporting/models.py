"""Models as tables."""

import math

import pandas as pd

from drinkfit.model.display import as_text
from drinkfit.model.functions import symbol
from drinkfit.model.model import BUILTIN_MODELS, Model, ModelLike, load_model
from drinkfit.model.people import size_as_text


def list_models() -> pd.DataFrame:
    """List the built-in models.

    Returns:
        A row for each: `name`, `states`, `presets` and `doc`.
    """
    rows = [(m.name, ", ".join(m.states), ", ".join(m.presets), m.doc) for m in map(load_model, BUILTIN_MODELS)]
    return pd.DataFrame(rows, columns=["name", "states", "presets", "doc"])


def describe_model(model: ModelLike) -> pd.DataFrame:
    """Show how a model was understood.

    Args:
        model: A built-in model's name, a model file, or a model.

    Returns:
        A row for each state, definition, observable, input and parameter, and one for the population: `kind`,
        `symbol`, `value`, `formula` and `doc`. A state's formula is its derivative and its value the initial one. A
        parameter's formula is its default prior. The population's `doc` names the other states, and
        says what was assumed. Each dimension of strata has a row with its levels, and the last one's `doc` says what
        was done to the model. Last come rows of the kind `reading`, one for each formula that was given as printed:
        `formula` is how it was read, and `doc` how it was given.
    """
    model = load_model(model)
    initial = dict(zip(model.states, model.initial_state(), strict=True))
    rows = [
        ("state" if name in initial else "definition", name, initial.get(name, math.nan), as_text(expression))
        for name, expression in model.written.items()
    ]
    texts = model.to_dict()["observables"]
    rows += [("observable", name, math.nan, texts[name]["value"]) for name in model.observables]
    rows += [("input", name, math.nan, series.summary()) for name, series in model.inputs.items()]
    for name, value in model.parameters.items():
        rows.append(("parameter", name, value, model.priors[name].text if name in model.priors else ""))
    table = pd.DataFrame(rows, columns=["kind", "symbol", "value", "formula"])
    table["doc"] = table["symbol"].map(model.describe)
    people = model.function([model.people])(0.0, model.initial_state(), model.vector())[0]
    formula = size_as_text(model.people, model.state_symbols)
    table.loc[len(table)] = ("population", "people", people, formula, _about_people(model))
    for dimension, levels in model.strata.levels.items() if model.strata else ():
        table.loc[len(table)] = ("strata", dimension, math.nan, ", ".join(levels), "")
    if model.strata:
        table.loc[len(table) - 1, "doc"] = "\n".join(model.strata.notes)
    for entry, given, plain in model.transcriptions:
        table.loc[len(table)] = ("reading", entry, math.nan, plain, given)
    return table


def _about_people(model: Model) -> str:
    others = [name for name in model.states if name not in model.person_states and not model.people.has(symbol(name))]
    sentences = [
        f"Not people: {', '.join(others)}." if others else None,
        f"Nothing depends on {', '.join(model.tallies)}." if model.tallies else None,
        model.people_note,
    ]
    return " ".join(filter(None, sentences))

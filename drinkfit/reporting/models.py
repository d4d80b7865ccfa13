"""Models as tables."""

import math

import pandas as pd

from drinkfit.model.display import as_text
from drinkfit.model.model import BUILTIN_MODELS, ModelLike, load_model


def list_models() -> pd.DataFrame:
    """Return a row for each built-in model."""
    rows = [(m.name, ", ".join(m.states), ", ".join(m.presets), m.doc) for m in map(load_model, BUILTIN_MODELS)]
    return pd.DataFrame(rows, columns=["name", "states", "presets", "doc"])


def describe_model(model: ModelLike) -> pd.DataFrame:
    """Return a row for each state, definition, observable and parameter of a model.

    A state's `formula` is its derivative and its `value` the initial one; a parameter's is its default prior.
    """
    model = load_model(model)
    initial = dict(zip(model.states, model.initial_state(), strict=True))
    rows = [
        ("state" if name in initial else "definition", name, initial.get(name, math.nan), as_text(expression))
        for name, expression in model.written.items()
    ]
    texts = model.to_dict()["observables"]
    rows += [("observable", name, math.nan, texts[name]["value"]) for name in model.observables]
    for name, value in model.parameters.items():
        rows.append(("parameter", name, value, model.priors[name].text if name in model.priors else ""))
    table = pd.DataFrame(rows, columns=["kind", "symbol", "value", "formula"])
    return table.assign(doc=table["symbol"].map(model.describe))

"""A model's states and flows as a diagram."""

import re

import sympy as sp
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from drinkfit.base.errors import InputError, shorten
from drinkfit.figures.style import BLUE, GREY, VERMILION, Figure, plain
from drinkfit.model.display import as_text, name_parts
from drinkfit.model.functions import symbol
from drinkfit.model.model import ModelLike, load_model, rebuilt
from drinkfit.model.parser import NAME
from drinkfit.model.strata.levels import Strata

MAX_STATES = 12
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_Point = tuple[float, float]


def plot_flows(model: ModelLike) -> Figure:
    """Draw the states in a row: drinkers in orange, other people in blue, and what is not people in dashed grey.

    An arrow out of a state has its rate for each person there. One diagram serves all strata.

    Args:
        model: A built-in model's name, a model file, or a model, with at most 12 states.

    Returns:
        The Matplotlib figure.
    """
    model = load_model(model)
    if model.strata:
        return _of_strata(model.strata)
    if len(model.states) > MAX_STATES:
        raise InputError(f"A flow diagram has at most {MAX_STATES} states, and {model.name} has {len(model.states)}.")
    places = {state: 2.0 * k for k, state in enumerate(model.states)}
    rates: dict[tuple[str | None, str | None], sp.Expr] = {}
    for flow in model.written_flows:
        rates[flow.source, flow.target] = rates.get((flow.source, flow.target), 0) + flow.rate
    spans = [places[b] - places[a] for a, b in rates if a and b]
    top = max([0.95, *(0.45 + 0.17 * span for span in spans if span != 2)])
    bottom = max([0.95, *(0.65 - 0.17 * span for span in spans if span < 0)])
    figure = Figure(figsize=(2.0 * len(places) + 0.6, top + bottom + 0.1))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-1.3, 2 * len(places) - 0.7), ylim=(-bottom - 0.05, top + 0.05))
    axes.set_axis_off()
    for state, x in places.items():
        colour = VERMILION if state in model.drinkers else BLUE
        box = {"boxstyle": "round,pad=0.55", "facecolor": "white", "edgecolor": colour, "linewidth": 2}
        if state not in model.person_states:
            box |= {"edgecolor": GREY, "linestyle": "--"}
        size = 14 if len(state) < 4 else 9
        axes.text(x, 0, plain(shorten(_spelt(state), 12)), ha="center", va="center", fontsize=size, bbox=box, zorder=3)
    for (source, target), rate in rates.items():
        each = sp.factor_terms(rate) / symbol(source) if source else rate
        label = NAME.sub(lambda found: _spelt(found[0]), as_text(each))
        label = plain(shorten(re.sub(r"\*", " ", label), 22))
        if source and target:
            a, b = places[source], places[target]
            bend = {2: 0.0, -4: 0.48}.get(round(b - a), 0.34)  # one that goes back past a state must clear its label
            side = 0 if not bend else 1 if b > a else -1
            start, end = (
                ((a + 0.1 * side, 0.24 * side), (b - 0.1 * side, 0.24 * side)) if bend else ((a + 0.3, 0), (b - 0.3, 0))
            )
            height = 0.24 * side + bend * (end[0] - start[0]) / 2 if bend else 0.14
            _arrow(axes, start, end, -bend, "black", label, ((a + b) / 2, height))
        elif source:
            x = places[source]
            _arrow(axes, (x, -0.26), (x, -0.68), 0, GREY, label, (x, -0.8))
        elif target:
            x = places[target]
            _arrow(axes, (x, 0.68), (x, 0.26), 0, GREY, label, (x, 0.8))
    return figure


def _of_strata(strata: Strata) -> Figure:
    figure = plot_flows(rebuilt(dict(strata.template)))
    width, height = figure.get_size_inches()
    lines = []
    for dimension, levels in strata.levels.items():
        contacts = "contacts between levels" if dimension in strata.contact else "no contacts between levels"
        joint = " → " if dimension in strata.ageing else ", "
        lines.append(plain(f"{dimension}: {shorten(joint.join(levels), int(9 * width) - 10)}; {contacts}", 200))
    below = 0.2 * len(lines) + 0.3
    figure.set_size_inches(width, height + below)
    figure.axes[0].set_position((0, below / (height + below), 1, height / (height + below)))
    caption = "\n".join([f"In each of {len(strata.all)} strata", *lines])
    figure.text(0.5, 0.08 / (height + below), caption, ha="center", va="bottom", fontsize=9, color="#555555")
    return figure


def _spelt(name: str) -> str:
    stem, index = name_parts(name)
    return stem + (index.translate(_SUBSCRIPTS) if index.isdigit() or not index else f"_{index}")


def _arrow(axes: Axes, start: _Point, end: _Point, bend: float, colour: str, label: str, at: _Point) -> None:
    style = f"arc3,rad={bend}"
    axes.add_patch(
        FancyArrowPatch(start, end, connectionstyle=style, arrowstyle="-|>", mutation_scale=13, color=colour)
    )
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    axes.text(*at, label, ha="center", va="center", fontsize=10, bbox=backing, zorder=4)

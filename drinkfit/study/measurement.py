"""How a survey distorts what it measures: misreporting, and changes of method."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import sympy as sp

from drinkfit.model.document import Document, Key
from drinkfit.model.functions import TIME, Step, symbol
from drinkfit.model.model import Model
from drinkfit.model.parser import normalise
from drinkfit.model.priors import FAMILIES, Prior, parse_prior
from drinkfit.study.clock import Clock
from drinkfit.study.time_varying import date_label, read_dates

OPTIONS = ("sensitivity", "specificity", "breaks")
PREDICTED = symbol("#prediction")  # a row's mean, in the formula of an error
_BREAK_PRIOR = "Normal(mu=0, sigma=0.3)"
_PRIOR_TEXT = re.compile(rf"\s*(?:pm\.)?(?:{'|'.join(FAMILIES)})\s*\(")


@dataclass(frozen=True)
class Entry:
    """An entry of [observe] while it is read. New parameters go to `priors`, and what was settled to `record`."""

    document: Document
    name: str
    model: Model
    clock: Clock
    priors: dict[str, Prior]
    record: dict[str, Any]

    @property
    def key(self) -> Key:
        return ("observe", self.name)

    def own_name(self, option: str, label: str | None = None) -> str:
        """Return the name of a parameter that belongs to this series, or to what `label` names."""
        label = self.name if label is None else label
        if not (self.model.strata and label.endswith("]")):
            return own_name(option, label)
        # The strata of one series share the parameter if it has a prior under their common name.
        shared = own_name(option, label.rpartition("[")[0])
        is_shared = shared in self.priors or option in ("sensitivity", "specificity")
        return shared if is_shared else own_name(option, label.strip("[]")).rstrip("_")

    @property
    def extra(self) -> list[str]:
        """The names under [priors] that the model lacks."""
        return [name for name in self.priors if name not in self.model.parameters]

    def expression(self, key: Key, text: str, of_prediction: bool = False) -> sp.Expr:
        """Parse a formula in the model's names and those under [priors]; perhaps also in `prediction`."""
        taken = {*self.model.parameters, *self.model.written, *self.model.inputs, *self.model.observables, *self.priors}
        added = {symbol("prediction"): PREDICTED} if of_prediction and "prediction" not in taken else {}
        with self.document.at(key):
            return self.model.expression(text, [*self.extra, *map(str, added)]).xreplace(added)

    def quantity(self, key: Key, own: str, default: str | None, of_prediction: bool = False) -> tuple[str, sp.Expr]:
        """Read a number, a formula in parameters, a prior, or `true` for the prior `default`.

        With a prior, the parameter `own` is estimated.
        """
        given = self.document.get(key, True)
        if given is True or is_prior(given):
            if own not in self.priors:
                if (text := default if given is True else given) is None:
                    self.document.fail(key, 'give a number, or a prior such as "Beta(alpha=16, beta=4)".')
                with self.document.at(key):
                    self.priors[own] = parse_prior(text)
            elif given is not True:
                self.document.fail(key, f"'{own}' already has a prior. Write its name here instead.")
            return own, symbol(own)
        text = "0" if given is False else self.document.formula(key)
        value = self.expression(key, text, of_prediction)
        if value.has(TIME, *self.model.state_symbols):
            more = " The row's own mean is called prediction, as in 0.1*prediction." * of_prediction
            self.document.fail(key, f"give a number, or a formula in parameters and names under [priors].{more}")
        return text, value


def own_name(option: str, label: str) -> str:
    """Return the name of an option's parameter for a series, or for a set of them."""
    words = re.sub(r"\W+", "_", normalise(label))
    return f"{option}_{words}" if words else option


def is_prior(given: object) -> bool:
    """Whether an entry is the text of a prior, rather than a number or a formula."""
    return isinstance(given, str) and bool(_PRIOR_TEXT.match(given))


def as_measured(entry: Entry, truth: sp.Expr, rows: pd.DataFrame, is_total: bool) -> sp.Expr:
    """Return what the survey would report: the truth misreported, then shifted at each break."""
    is_share = (rows["kind"] != "value").all()
    if is_share and (option := next((option for option in OPTIONS if option in entry.record), None)) and is_total:
        entry.document.fail((*entry.key, option), f"{option} does not apply to a share that is a total over a period.")
    found, rates = truth, {"sensitivity": sp.S.One, "specificity": sp.S.One}
    for option in (option for option in rates if option in entry.record):
        key = (*entry.key, option)
        if not is_share:
            entry.document.fail(key, f"{option} applies to shares. Scale a count in its formula instead.")
        entry.record[option], rate = entry.quantity(key, entry.own_name(option), None)
        prior = entry.priors.get(entry.record[option])
        if (prior and not 0 <= prior.lower < prior.upper <= 1) or (rate.is_number and not 0 < rate <= 1):
            entry.document.fail(key, f"{option} lies between 0 and 1. Use such a number, or a Beta prior.")
        rates[option] = rate
        found = rates["sensitivity"] * truth + (1 - rates["specificity"]) * (1 - truth)
    if "breaks" not in entry.record:
        return found
    ratio = sp.exp(_shift(entry, rows))
    return found * ratio / (1 - found + found * ratio) if is_share else found * ratio


def _shift(entry: Entry, rows: pd.DataFrame) -> sp.Expr:
    document, key = entry.document, (*entry.key, "breaks")
    given = document.get(key)
    if isinstance(given, Mapping):
        dates = Document({"breaks": list(document.table(key))}, document.source, document.text)
        places = {entry.clock.read(dates, ("breaks", place)): text for place, text in enumerate(given)}
    else:
        places = dict.fromkeys(read_dates(document, key, entry.clock), "")
    shift, entry.record["breaks"] = sp.S.Zero, {}
    for date, place in places.items():
        if not rows["first"].min() < date <= rows["last"].max():
            document.fail(key, f"a break at {date:g} needs observations before it and from it on. Remove it.")
        written = entry.clock.written(date)
        own = f"{entry.own_name('break')}_{date_label(written)}"
        entry.record["breaks"][str(written)], size = entry.quantity((*key, place), own, _BREAK_PRIOR)
        shift += size * Step(TIME - date)
    return shift

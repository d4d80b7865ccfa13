"""Many runs of a stochastic model, and their summaries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drinkfit.base.errors import InputError, shorten, suggest, whole
from drinkfit.base.notebook import panel
from drinkfit.model.strata.levels import named_among

_Z = 1.959963984540054  # of a 95% interval


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Runs of a stochastic model. In a sweep every table begins with the settings in `swept`.

    Attributes:
        paths: `time`, the `columns` and `run`, at each time that a run reached.
        final: The same where each run stopped.
        columns: The states, and any observables.
        drinkers: The states whose extinction counts by default.
        swept: The settings that take several values.
        seed: The seed that gives these runs again.
        notes: What was assumed about the model.
    """

    paths: pd.DataFrame
    final: pd.DataFrame
    columns: tuple[str, ...]
    drinkers: tuple[str, ...]
    swept: tuple[str, ...]
    seed: int
    notes: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """The `summary` of where the runs stopped."""
        return self.summary()

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self.final):,} runs, seed {self.seed}: {', '.join(self.columns)}>"

    def _repr_html_(self) -> str:
        return panel([f"{len(self.final):,} runs, seed {self.seed}, where they stopped:"], self.table, self.notes)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return `state, mean, sd, lower, median, upper` where the runs stopped.

        Args:
            level: The share of runs between lower and upper.
        """
        return self._spread(self.final, [], level)

    def bands(self, level: float = 0.95) -> pd.DataFrame:
        """Return `time, state, mean, sd, lower, median, upper`.

        Args:
            level: The share of runs between lower and upper.
        """
        return self._spread(self._reached(), ["time"], level)

    def histogram(self, bins: int = 20) -> pd.DataFrame:
        """Return `state, lower, upper, runs`: how many runs stopped with lower <= state < upper.

        Args:
            bins: The most bins for a state.
        """
        bins, parts = whole("bins", bins, 1, 10_000), []
        for name in self.columns:
            known = self.final[name][np.isfinite(self.final[name])]
            if known.empty:
                continue
            low, high = known.min(), known.max()
            if known.dtype.kind == "i":  # each bin holds as many whole numbers as the next
                width = -(-(high - low + 1) // bins)
                edges = np.arange(low, high + width + 1, width)
            else:
                edges = np.linspace(low, high + 1e-9 * (abs(high) or 1), bins + 1)
            for setting, rows in self._settings(self.final):
                counts = np.histogram(rows[name].dropna(), edges)[0]
                parts.append(
                    pd.DataFrame({**setting, "state": name, "lower": edges[:-1], "upper": edges[1:], "runs": counts})
                )
        return pd.concat(parts, ignore_index=True)

    def extinction(self, states: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Return `time, probability, lower, upper`: the share of runs with nobody in some states.

        The interval is Wilson's, at 95%. If the runs share no time, it is the share where they stopped.

        Args:
            states: One state or several. By default the drinkers.
        """
        given = [states] if isinstance(states, str) else list(states or self.drinkers)
        names = [state for name in given for state in named_among(name, self.columns) or [name]]
        for name in names:
            if name not in self.columns:
                raise InputError(f"There is no state '{shorten(name, 40)}'. {suggest(name, self.columns)}")
        rows = self._shared_times()
        rows = self.final.assign(time=np.nan) if rows.empty else rows
        groups = (rows[names] == 0).all(axis=1).groupby([rows[key] for key in (*self.swept, "time")], dropna=False)
        share, n = groups.mean(), groups.size()
        centre, half = share + _Z**2 / (2 * n), _Z * np.sqrt(share * (1 - share) / n + (_Z / (2 * n)) ** 2)
        lower, upper = ((centre + sign * half) / (1 + _Z**2 / n) for sign in (-1, 1))
        ends = {"lower": lower.where(share > 0, 0.0), "upper": upper.where(share < 1, 1.0)}
        return pd.DataFrame({"probability": share, **ends}).reset_index()

    def _shared_times(self) -> pd.DataFrame:
        """Return the paths at the times that every run reached: the others would favour the slow runs."""
        return self.paths[self.paths.groupby("time")["run"].transform("size") == len(self.final)]

    def _reached(self) -> pd.DataFrame:
        if (rows := self._shared_times()).empty:
            raise InputError("The runs share no time. Give times that come before they stop, or ask for the summary.")
        return rows

    def _settings(self, table: pd.DataFrame) -> Iterator[tuple[dict[str, float], pd.DataFrame]]:
        for values, rows in table.groupby(list(self.swept)) if self.swept else [((), table)]:
            yield dict(zip(self.swept, values, strict=True)), rows

    def _spread(self, table: pd.DataFrame, more: list[str], level: float) -> pd.DataFrame:
        if not 0 < level < 1:
            raise InputError(f"The level is {level:g}. Choose a share between 0 and 1, such as 0.95.")
        keys, parts = [*self.swept, *more], []
        shares = {"lower": (1 - level) / 2, "median": 0.5, "upper": (1 + level) / 2}
        groups = table.groupby(keys or np.zeros(len(table)))
        for name in self.columns:
            values = groups[name]
            quantiles = {label: values.quantile(share) for label, share in shares.items()}
            parts.append(pd.DataFrame({"state": name, "mean": values.mean(), "sd": values.std(), **quantiles}))
        return pd.concat(parts).sort_index(kind="stable").reset_index(drop=not keys)

"""What a sampler returns: the kept draws, and how they were made."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from drinkfit.posterior.space import Space

if TYPE_CHECKING:
    from drinkfit.transport.mixture import Transport

Trace = dict[str, np.ndarray]  # every transition, as (chains, transitions, ...): `point` and the statistics
_MAX_LOCATED = 100
_TOTALS: dict[str, Any] = {"n_steps": np.sum, "diverging": np.any, "reached_max_treedepth": np.any}


@dataclass(frozen=True)
class Method:
    """How the kept draws were made. That is all it takes to make more of them."""

    name: str  # "nuts", "transport", "pymc" or "smc"
    tune: int
    target_accept: float
    thin: int = 1
    step: float | None = None  # of the paths through a transport map
    is_tuned: bool = True  # false if the time ran out in the warm-up
    centring: list[list[float]] = field(default_factory=list)  # see `Space`


@dataclass(frozen=True)
class Divergences:
    """How many of all transitions diverged, kept or not, and by parameter where up to 100 of them did."""

    count: int
    transitions: int
    at: dict[str, list[float]]

    @classmethod
    def among(cls, draws: Mapping[str, np.ndarray], diverging: np.ndarray) -> "Divergences":
        """Return those of chains that were not thinned, given their draws by parameter."""
        return cls(
            int(diverging.sum()), diverging.size, {name: _some(x[diverging]).tolist() for name, x in draws.items()}
        )

    def __add__(self, other: "Divergences") -> "Divergences":
        names = dict.fromkeys([*self.at, *other.at])
        at = {name: _some(np.array(self.at.get(name, []) + other.at.get(name, []))).tolist() for name in names}
        return Divergences(self.count + other.count, self.transitions + other.transitions, at)


@dataclass(frozen=True)
class Chains:
    """Draws (chains, draws, estimated), the sampler's statistics at each, and an account of the work."""

    values: np.ndarray
    statistics: Mapping[str, np.ndarray]
    method: Method
    divergences: Divergences
    transport: "Transport | None" = None
    counts: Mapping[str, int] = field(default_factory=dict)  # evaluations, and rejected points by cause
    steps: tuple[str, ...] = ()  # what was done, in sentences
    time_limit: float | None = None  # the seconds after which the work was cut short, if it was
    modes_left: int = 0  # modes that were found and got no draws

    @classmethod
    def from_trace(cls, space: Space, trace: Trace, method: Method, **rest: Any) -> "Chains":
        """Keep the last transition of every `method.thin`. It is charged with their steps and their divergences."""
        chains, length = trace["lp"].shape
        count = length // method.thin
        blocks = {
            name: x[:, : count * method.thin].reshape(chains, count, method.thin, *x.shape[2:])
            for name, x in trace.items()
        }
        kept = {name: x[:, :, -1] for name, x in blocks.items()}
        kept |= {name: total(blocks[name], axis=2) for name, total in _TOTALS.items() if name in blocks}
        located = space.constrain(_some(trace["point"][trace["diverging"]]))
        at = dict(zip(space.labels, located.T.tolist(), strict=True)) if len(located) else {}
        divergences = Divergences(int(trace["diverging"].sum()), chains * length, at)
        return cls(space.constrain(kept.pop("point")), kept, method, divergences, **rest)

    def account(self) -> dict[str, Any]:
        """Return all but the arrays, for a run's record."""
        sampling: dict[str, Any] = {
            "method": asdict(self.method),
            "divergences": asdict(self.divergences),
            "steps": list(self.steps),
        }
        sampling |= {"time_limit": self.time_limit, "modes_left": self.modes_left}
        return {"counts": dict(self.counts), "sampling": sampling}

    @classmethod
    def from_account(
        cls, values: np.ndarray, statistics: Trace, transport: "Transport | None", record: Mapping[str, Any]
    ) -> "Chains":
        """Invert `account`."""
        own = record["sampling"]
        method, divergences = Method(**own["method"]), Divergences(**own["divergences"])
        rest = record["counts"], tuple(own["steps"]), own["time_limit"], own["modes_left"]
        return cls(values, statistics, method, divergences, transport, *rest)


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _MAX_LOCATED) or 1]


def joined(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> Trace:
    """Return each chain of the first followed by that of the second."""
    return {name: np.concatenate([x, second[name].astype(x.dtype)], axis=1) for name, x in first.items()}

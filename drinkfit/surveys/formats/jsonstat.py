"""JSON-stat, in which statistical offices publish a cube as its dimensions and one flat list of values."""

import math
from collections.abc import Iterator
from typing import Any

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.formats.grid import Grid, check_size, clean
from drinkfit.surveys.formats.sdmx import dimension_role
from drinkfit.surveys.names import LABELS, stated_scale
from drinkfit.surveys.times import is_time
from drinkfit.surveys.vocabulary import ROLES, TIDY_NAMES, header_key


def is_dataset(value: Any) -> bool:
    """Whether a JSON value is a dataset of JSON-stat 1 or 2."""
    return isinstance(value, dict) and isinstance(value.get("dimension"), dict) and "value" in value


def dataset_grid(dataset: dict[str, Any], source: str, decimal: str) -> Grid:
    """Return a row for each value, with its category in each dimension, its unit and its status."""
    try:
        return _grid(dataset, source, decimal)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, OverflowError, AttributeError) as error:
        problem = f"{shorten(error, 80)} is missing" if isinstance(error, KeyError) else shorten(error, 80)
        raise InputError(f"{source}: this is not valid JSON-stat ({problem}). Download it again, or as CSV.") from None


class _Dimension:
    def __init__(self, key: str, entry: dict[str, Any], roles: dict[str, Any]) -> None:
        category = entry["category"]
        index, labels = category.get("index") or list(category["label"]), category.get("label") or {}
        self.key, self.title = _text(key), _text(entry.get("label") or key)
        self.is_time = key in (roles.get("time") or ()) or (not roles.get("time") and header_key(key) in ROLES["time"])
        self.is_metric = key in (roles.get("metric") or ())
        self.codes = sorted(index, key=lambda code: float(index[code])) if isinstance(index, dict) else index
        self.cells = [_text(labels.get(code, code)) for code in self.codes]
        if self.is_time and not all(map(is_time, self.cells)) and all(is_time(_text(code)) for code in self.codes):
            self.cells = list(map(_text, self.codes))
        self.units = [(category.get("unit") or {}).get(code) or {} for code in self.codes]

    @property
    def name(self) -> str:
        """The header by which its role is found: its identifier or its title, whichever says more."""
        known = (*ROLES["unit"], *(name for role in LABELS for name in TIDY_NAMES[role]))
        return "time" if self.is_time else self.key if header_key(self.key) in known else self.title


def _grid(dataset: dict[str, Any], source: str, decimal: str) -> Grid:
    cube = dataset if "id" in dataset else dataset["dimension"]  # the first version keeps these among the dimensions
    dimensions = [_Dimension(key, dataset["dimension"][key], cube.get("role") or {}) for key in cube["id"]]
    sizes = [len(dimension.codes) for dimension in dimensions]
    if sizes != list(map(float, cube["size"])):
        raise ValueError("the sizes are not those of the dimensions")
    values = dict(_entries(dataset["value"], math.prod(sizes)))
    check_size(source, rows=len(values), columns=len(sizes), cells=len(values) * len(sizes))
    status = dataset.get("status") or {}
    if isinstance(status, str) or (isinstance(status, list) and len(status) == 1):
        status = dict.fromkeys(values, status if isinstance(status, str) else status[0])
    flags = dict(_entries(status, math.prod(sizes)))
    strides = [math.prod(sizes[place + 1 :]) for place in range(len(sizes))]  # the last dimension runs fastest
    rows = []
    for position, value in sorted(values.items()):
        indices = [position // stride % size for stride, size in zip(strides, sizes, strict=True)]
        cell = list(zip(dimensions, indices, strict=True))
        unit: dict[str, Any] = next(filter(None, (dimension.units[index] for dimension, index in cell)), {})
        number, flag = _padded(_text(value), unit).replace(".", decimal), _text(flags.get(position))
        rows.append((position + 1, [*(one.cells[index] for one, index in cell), number, _unit(unit), flag]))
    header, names = [one.title for one in dimensions], [one.name for one in dimensions]
    more = ["unit" * any(row[-2] for _, row in rows), "status" * any(row[-1] for _, row in rows)]
    return Grid(
        source,
        [*header, "value", *more],
        [*names, "estimate", more[0], "flag" * bool(more[1])],
        0,
        rows,
        None,
        "record",
        [_text(dataset.get("label"))],
        False,
        labels={
            place: "series" if one.is_metric else dimension_role(one.name, one.cells)
            for place, one in enumerate(dimensions)
            if not one.is_time
        },
        synonyms={one.key.casefold(): place for place, one in enumerate(dimensions)},
        codes={
            one.title: {_text(c).casefold(): t for c, t in zip(one.codes, one.cells, strict=True)} for one in dimensions
        },
    )


def _entries(values: Any, size: int) -> Iterator[tuple[int, Any]]:
    """Return the positions and the entries of a list, or of an object that leaves out the empty ones."""
    if isinstance(values, list) and len(values) != size:
        raise ValueError(f"it has {len(values):,} values for {size:,} cells")
    for position, value in enumerate(values) if isinstance(values, list) else values.items():
        if not 0 <= int(position) < size:
            raise ValueError(f"it has no cell {position}")
        yield int(position), value


def _unit(unit: dict[str, Any]) -> str:
    texts = [_text(unit[key]) for key in ("label", "base", "symbol") if unit.get(key)]
    return next(filter(stated_scale, texts), texts[0] if texts else "")


def _padded(number: str, unit: dict[str, Any]) -> str:
    """Give a number the final zeros of the decimals that its unit states."""
    whole, _, fraction = number.partition(".")
    places = min(int(float(unit.get("decimals") or 0)), 15)
    return f"{whole}.{fraction.ljust(places, '0')}" if places > 0 and (whole + fraction).isdigit() else number


def _text(value: object) -> str:
    return "" if value is None else clean(str(value).encode(errors="replace").decode())

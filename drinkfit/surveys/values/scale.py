"""Whether a record's numbers are percents, proportions or measurements, and what says so."""

import re
from functools import lru_cache

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import CellError, count, magnitude
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import ColumnBlock, Layout
from drinkfit.surveys.names import MEASURES, label_role, split_header, stated_scale, statistic
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.values.faults import codes_in
from drinkfit.surveys.vocabulary import header_key

_ROLES = {"percent": "percent", "proportion": "prevalence"}
_WORDS = {"percent": "percents", "prevalence": "proportions", "value": "measurements, as they stand"}
_MEAN = re.compile(r"(?i)(?:mean|median|average)\b.*\b(?:number|no|units|drinks|grams|litres|liters|consumption|age)\b")


@lru_cache(4096)
def _scale_in_name(name: str) -> str | None:
    return stated_scale(name) or ("mean" if _MEAN.match(name[:200]) else None)


class Scales:
    """Gives each estimate the role percent, prevalence or value. The size of the numbers never decides."""

    def __init__(self, grid: Grid, layout: Layout, records: list[Record], options: Options, account: Account) -> None:
        self._grid, self._layout, self._records, self._account = grid, layout, records, account
        self._options = options
        self._has_shares = any(map(stated_scale, {record.cells.get("unit", "") for record in records}))
        self._signed = {
            (record.block, role)
            for record in records
            for role in ("prevalence", "estimate")
            if record.cells.get(role, "").endswith("%")
        }
        self._series_places = [place for place, name in enumerate(grid.names) if label_role(name) == "series"]
        self._are_in_range: dict[str, bool] = {}
        self._known: dict[tuple[ColumnBlock, str, bool, str, str, str | None], str] = {}

    def role(self, record: Record, role: str) -> str:
        """Return what the cell that a record has under one of the roles of an estimate is."""
        cells = record.cells
        said = cells.get("unit", ""), cells.get("statistic", ""), self._of_series(record)
        key = (record.block, role, cells[role].endswith("%"), *said)
        if key not in self._known:
            self._known[key], reason = self._judge(*key)
            line = f"Scale: {_WORDS[self._known[key]]}, {reason}."
            if len(self._account.reading) < 30 and line not in self._account.reading:
                self._account.reading.append(line)
        return self._known[key]

    def _of_series(self, record: Record) -> str | None:
        """Return the scale that a series' name states, whether or not it is needed as the label."""
        scale = _scale_in_name(record.cells["series"])
        for place in self._series_places:
            scale = scale or _scale_in_name(record.row[place])
        return scale

    def _judge(
        self, block: ColumnBlock, role: str, has_sign: bool, unit: str, name: str, by_series: str | None
    ) -> tuple[str, str]:
        header, by_unit = self._grid.names[block.places[role]], f"by the unit '{shorten(unit, 40)}'"
        if role == "value" and self._is_measurement(block, unit):
            return "value", "by the header"
        if has_sign:
            return "percent", "by their % signs"
        if by_series == "mean" and not self._layout.is_tidy and not unit:
            return "value", "where the series is a mean"
        is_open = role in ("value", "estimate")
        if is_open and unit and not stated_scale(unit) and self._has_shares:
            return "value", by_unit
        if self._options.scale:
            return _ROLES[self._options.scale], "by the option scale"
        if role == "percent" or header_key(header).endswith(" %") or (is_open and split_header(header)[1] == "percent"):
            return "percent", "by the header"
        if (block, role) in self._signed:
            raise CellError(
                f"this has no % sign, though others in its column do. Add one, or set {setting('scale', 'percent')}.",
                role,
            )
        if scale := stated_scale(unit):
            return _ROLES[scale], by_unit
        if scale := ("percent" if statistic(name) == "percent" else stated_scale(name)):
            return _ROLES[scale], f"by the statistic '{shorten(name, 40)}'"
        said = self._said_elsewhere(header, by_series)
        if role == "value":
            if said and role not in self._options.columns and self._fit_shares(role):
                column = self._grid.mention(block.places[role])
                self._account.caution(
                    f"'{column}' was read as measurements, though {said} speaks of percents. If they are shares, set "
                    f"{setting('columns', {'percent': column})}; if not, {setting('columns', {'value': column})}."
                )
            return role, "as the column is a value"
        if "proportion" in header_key(header).split():
            return "prevalence", "by the header"
        is_settled = role == "prevalence" and (self._layout.is_tidy or role in self._options.columns)
        if said and not is_settled:
            return "percent", f"by {said}"
        if role == "prevalence":
            return role, "as the column is a prevalence"
        if unit and self._grid.codes and not self._fit_shares(role):  # a cube states every unit
            return "value", by_unit
        raise self._doubt(role)

    def _is_measurement(self, block: ColumnBlock, unit: str) -> bool:
        """Whether a value stands as it is, whatever is said: by the user's choice, or beside a column of shares."""
        if self._layout.is_tidy and len(block.places.keys() & MEASURES) > 1 and not stated_scale(unit):
            return True
        is_chosen = "value" in self._options.columns and not self._options.scale
        return is_chosen and (self._layout.is_tidy or not self._fit_shares("value"))

    def _fit_shares(self, role: str) -> bool:
        if role not in self._are_in_range:
            cells = {record.cells[role] for record in self._records if role in record.cells}
            self._are_in_range[role] = all(0 <= (magnitude(cell) or 0) <= 100 for cell in cells)
        return self._are_in_range[role]

    def _said_elsewhere(self, header: str, by_series: str | None) -> str:
        """Return where percents are spoken of, away from a column's own role and unit."""
        grid = self._grid
        if any(stated_scale(title) == "percent" for title in grid.titles if not title.lower().startswith("note")):
            return "the title"
        if stated_scale(header) == "percent" or (0 not in grid.numeric and stated_scale(grid.names[0]) == "percent"):
            return "the header"
        return "the name of the series" if by_series == "percent" else ""

    def _doubt(self, role: str) -> InputError:
        """Ask for the scale, and for the columns too if some cannot be shares."""
        grid, records = self._grid, [record for record in self._records if role in record.cells]
        codes = codes_in(records)
        sizes = {grid.mention(block.places[role]): 0.0 for block in self._layout.blocks if role in block.places}
        for block, cell in {(record.block, record.cells[role]) for record in records}:
            name = grid.mention(block.places[role])
            sizes[name] = max(sizes[name], 0 if cell in codes else magnitude(cell) or 0)
        largest, names = max(sizes.values()), list(sizes)
        shares = [name for name in names if sizes[name] <= 1] or [name for name in names if sizes[name] <= 100]
        counts = ((count(record.cells[role]), count(record.cells.get("n", ""))) for record in records)
        are_counts = all(cases is not None and n is not None and cases <= n for cases, n in counts)
        as_counts = f"For counts out of n set {setting('columns', {'cases': self._pick(names)})}." * are_counts
        stated = [series for series in dict.fromkeys(r.cells["series"] for r in records) if stated_scale(series)]
        if largest > 100 and are_counts:
            cure = as_counts
        elif largest > 100 and stated:
            cure = (
                f"Some series are not shares. Keep those that are, as in {setting('filters', {'series': stated[:20]})}."
            )
        elif largest > 100 and shares:
            kind = "prevalence" if sizes[shares[0]] <= 1 else "percent"
            cure = (
                f"Some cannot be shares. Name those that are, as in {setting('columns', {kind: self._pick(shares)})}."
            )
        else:
            fitting = [scale for scale, most in (("proportion", 1), ("percent", 100)) if largest <= most]
            if all(len(r.cells[role]) <= 3 and "se" not in r.cells for r in records):  # 0.4 is as likely a percent
                fitting.reverse()
            cure = f"For shares set {' or '.join(setting('scale', scale) for scale in fitting)}. " if fitting else ""
            cure += f"For other measurements set {setting('columns', {'value': self._pick(names)})}. {as_counts}"
        problem = f"nothing gives the scale of {quoted(names, 120)}, with numbers up to {largest:.15g}. {cure.strip()}"
        return self._grid.error(self._grid.header_line, problem)

    def _pick(self, names: list[str]) -> list[str]:
        """Return a short way to name some of the columns."""
        first = names[0]
        cuts = [cut.end() for cut in re.finditer(r"[\W_]+", first)]
        for before, after in (*((first[:cut], "") for cut in reversed(cuts)), *(("", first[cut:]) for cut in cuts)):
            if names[2:] and names == [n for n in self._grid.header if n.startswith(before) and n.endswith(after)]:
                return [f"{before}*{after}"]
        return names

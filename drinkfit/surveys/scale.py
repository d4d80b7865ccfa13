"""Whether a record's numbers are percents, proportions or measurements, and what says so."""

import re

from drinkfit.base.errors import InputError, shorten
from drinkfit.surveys.account import Account, quoted
from drinkfit.surveys.cells import CellError, readings
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout import ColumnBlock, Layout
from drinkfit.surveys.names import header_key, split_header, stated_scale, statistic
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record

_ROLES = {"percent": "percent", "proportion": "prevalence"}
_WORDS = {"percent": "percents", "prevalence": "proportions", "value": "measurements, as they stand"}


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
        self._known: dict[tuple[ColumnBlock, str, bool, str, str], str] = {}

    def role(self, record: Record, role: str) -> str:
        """Return what the cell that a record has under one of the roles of an estimate is."""
        cells = record.cells
        key = (record.block, role, cells[role].endswith("%"), cells.get("unit", ""), cells.get("statistic", ""))
        if key not in self._known:
            self._known[key], reason = self._judge(*key)
            line = f"Scale: {_WORDS[self._known[key]]}, {reason}."
            if len(self._account.reading) < 30 and line not in self._account.reading:
                self._account.reading.append(line)
        return self._known[key]

    def _judge(self, block: ColumnBlock, role: str, has_sign: bool, unit: str, name: str) -> tuple[str, str]:
        header, by_unit = self._grid.header[block.places[role]], f"by the unit '{shorten(unit, 40)}'"
        if self._layout.is_tidy and role == "value":
            cure = f"If they are shares, set {setting('columns', {'estimate': header})}."
            note = f"A value column is read as it stands, though a unit is '{shorten(unit, 40)}'. {cure}"
            if stated_scale(unit) and note not in self._account.notes:
                self._account.notes.append(note)
            return "value", "by the header"
        if has_sign:
            return "percent", "by their % signs"
        is_open = role in ("value", "estimate")
        if is_open and unit and not stated_scale(unit) and self._has_shares:
            return "value", by_unit
        if self._options.scale:
            return _ROLES[self._options.scale], "by the option scale"
        if role == "percent" or header_key(header).endswith(" %") or (is_open and split_header(header)[1] == "percent"):
            return "percent", "by the header"
        if (block, role) in self._signed:
            raise CellError(
                'this has no % sign, though others in its column do. Add one, or set the option scale to "percent" '
                'or "proportion".',
                role,
            )
        if scale := stated_scale(unit):
            return _ROLES[scale], by_unit
        if scale := ("percent" if statistic(name) == "percent" else stated_scale(name)):
            return _ROLES[scale], f"by the statistic '{shorten(name, 40)}'"
        if role == "value":
            return role, "as the column is a value"
        if "proportion" in header_key(header).split():
            return "prevalence", "by the header"
        is_settled = role == "prevalence" and (self._layout.is_tidy or role in self._options.columns)
        titles = (title for title in self._grid.titles if not title.lower().startswith("note"))
        if not is_settled and any(stated_scale(title) == "percent" for title in titles):
            return "percent", "by the title"
        if role == "prevalence":
            return role, "as the column is a prevalence"
        raise self._doubt(role)

    def _doubt(self, role: str) -> InputError:
        """Ask for the scale, and for the columns too if some cannot be shares."""
        sizes = {self._grid.header[block.places[role]]: 0.0 for block in self._layout.blocks if role in block.places}
        for record in self._records:
            if role in record.block.places:
                name = self._grid.header[record.block.places[role]]
                sizes[name] = max(sizes[name], min(readings(record.cells.get(role, "")).values(), default=0))
        largest, names = max(sizes.values()), list(sizes)
        shares = [name for name in names if sizes[name] <= 1] or [name for name in names if sizes[name] <= 100]
        if largest > 100 and shares:
            kind = "prevalence" if sizes[shares[0]] <= 1 else "percent"
            cure = (
                f"Some cannot be shares. Name those that are, as in {setting('columns', {kind: self._pick(shares)})}."
            )
        else:
            fitting = [scale for scale, most in (("percent", 100), ("proportion", 1)) if largest <= most]
            cure = f"For shares set {' or '.join(setting('scale', scale) for scale in fitting)}. " if fitting else ""
            cure += f"For other measurements set {setting('columns', {'value': self._pick(names)})}."
        problem = f"nothing gives the scale of {quoted(names, 120)}, with numbers up to {largest:.15g}. {cure}"
        return self._grid.error(self._grid.header_line, problem)

    def _pick(self, names: list[str]) -> list[str]:
        """Return a short way to name some of the columns."""
        first = names[0]
        cuts = [cut.end() for cut in re.finditer(r"[\W_]+", first)]
        for before, after in (*((first[:cut], "") for cut in reversed(cuts)), *(("", first[cut:]) for cut in cuts)):
            if names[2:] and names == [n for n in self._grid.header if n.startswith(before) and n.endswith(after)]:
                return [f"{before}*{after}"]
        return names[:20]

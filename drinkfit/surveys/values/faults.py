"""A fault in a cell as an error that names its place, and the cure that fits the rest of the table."""

from drinkfit.base.errors import InputError
from drinkfit.surveys.cells import CellError, count, magnitude, pieces
from drinkfit.surveys.formats.grid import Grid
from drinkfit.surveys.layout.plan import Layout
from drinkfit.surveys.names import COMPANIONS, ESTIMATES, MEASURES, stated_scale
from drinkfit.surveys.options import Options, setting
from drinkfit.surveys.records import Record
from drinkfit.surveys.reshape.compounds import unsplit_problem
from drinkfit.surveys.reshape.missing import is_sentinel, is_word
from drinkfit.surveys.values.rows import OutOfRange


def explained(
    error: CellError, grid: Grid, layout: Layout, record: Record, records: list[Record], options: Options
) -> InputError:
    """Return the error for a fault in one of a record's cells."""
    places = layout.shared | record.block.places
    role = (
        error.role if error.role in record.cells else next(r for r in MEASURES if r in record.cells or r == "estimate")
    )
    role = error.role if error.role not in MEASURES else role
    is_limit = role in ("lower", "upper")
    fallback = (
        None if role == "time" else places["interval"] if is_limit and "interval" in places else record.block.measure
    )
    place, cell, problem = places.get(role, fallback), record.cells.get(role, ""), str(error)
    own = [record.cells[role] for role in (*MEASURES, *COMPANIONS) if role in record.cells]
    if role != "time" and pieces(cell):
        problem = unsplit_problem(cell)
    elif role != "time" and (codes := codes_in(records, cell)) and not codes.keys().isdisjoint(own):
        problem = problem.removesuffix(" Correct it, or leave the cell empty.")
        problem += f" If a code stands for no value, set {setting('missing', list(codes)[:10])}."
    elif isinstance(error, OutOfRange):
        problem += f" {_rescaling(grid, record, role, records, options)}"
    return grid.error((record.lines or {}).get(role, record.line), problem, place)


def codes_in(records: list[Record], faulty: str = "") -> dict[str, None]:
    """Return the cells that look like codes for no value: words, and numbers such as -9999."""
    cells = dict.fromkeys(
        (role, r.cells[role]) for r in records for role in (*MEASURES, *COMPANIONS) if role in r.cells
    )

    def is_code(role: str, cell: str) -> bool:
        if role in ("n", "cases", "value") and cell != faulty and not cell.startswith("-"):  # 999 people are possible
            return is_word(cell)
        is_negative = (cell == faulty or role != "value") and -10 < (count(cell) or 0) < 0
        return is_word(cell) or is_sentinel(cell) or is_negative

    return dict.fromkeys(cell for role, cell in cells if is_code(role, cell))


def _rescaling(grid: Grid, record: Record, role: str, records: list[Record], options: Options) -> str:
    """Return the cure for a share out of range: another scale, another role, or else a correction."""
    if role not in ESTIMATES:
        cure = "Put it on the scale of its estimate."
        if role in record.block.places and role in ("se", "margin"):
            relative = {"se": "rse", "margin": "relative_margin"}[role]
            cure += (
                f" If it is relative, set {setting('columns', {relative: grid.mention(record.block.places[role])})}."
            )
        return cure
    own = [other for other in records if other.block is record.block and role in other.cells]
    sizes = [magnitude(other.cells[role]) or 0 for other in own]
    if 0 <= min(sizes) <= max(sizes) <= 100 and options.scale != "percent":
        return f"Correct it, or if the numbers are percents set the option {setting('scale', 'percent')}."
    series = {other.cells["series"]: 0 <= size <= 100 for other, size in zip(own, sizes, strict=True)}
    series |= {other.cells["series"]: False for other, size in zip(own, sizes, strict=True) if not 0 <= size <= 100}
    if shares := [name for name, fits in series.items() if fits]:
        return f"Correct it, or keep the series that are shares, as in {setting('filters', {'series': shares[:20]})}."
    if len({other.block for other in records}) > 1:
        return "Correct it, or name the columns of shares in the option columns."
    if role == "value" and not stated_scale(record.cells.get("unit", "")):
        return "Correct it, or leave out the option scale."
    cure = setting("columns", {"value": grid.mention(record.block.places[role])})
    return f"Correct it, or if the numbers are not shares set {cure}{' and no scale' * bool(options.scale)}."

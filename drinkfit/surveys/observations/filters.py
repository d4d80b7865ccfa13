"""The rows that the option filters keeps, by the cells of a column."""

from drinkfit.base.errors import shorten, suggest
from drinkfit.surveys.account import Account, ranges
from drinkfit.surveys.formats.grid import Grid, Row, as_text
from drinkfit.surveys.names import LABELS
from drinkfit.surveys.options import Options, listed, setting


def wanted_values(grid: Grid, values: object, places: list[int]) -> dict[str, str]:
    """Return a filter's values, each under the form in which it is compared. A code stands for its label."""
    codes = {code: label for place in places for code, label in grid.codes.get(grid.header[place], {}).items()}
    texts = (as_text(value, ".") for value in listed(values))
    return {text.casefold(): text for text in (codes.get(text.casefold(), text) for text in texts)}


def filtered_rows(grid: Grid, rows: list[Row], options: Options, account: Account) -> list[Row]:
    """Keep the rows that pass each filter on a column."""
    kept = rows
    for name, values in options.filters.items():
        if name in LABELS:
            continue
        if not (places := grid.places(name)[:1]):
            known = (*filter(None, grid.header), *LABELS)
            raise grid.error(
                grid.header_line, f"there is no column '{shorten(name, 40)}' to filter. {suggest(name, known)}"
            )
        wanted = wanted_values(grid, values, places)
        present = {
            place: {cell.casefold(): cell for cell in dict.fromkeys(row[place] for _, row in rows)}
            for place in (*places, *grid.headings)  # the user sees a heading in the column that it stands in
        }
        place = next((place for place, cells in present.items() if cells.keys() & wanted.keys()), places[0])
        for key, text in wanted.items():
            if key not in present[place]:
                problem = f"no row has '{shorten(text, 60)}'. {suggest(text, list(present[place].values())[:2000])}"
                raise grid.error(grid.header_line, problem, place)
        check_unlabelled(
            grid, rows, place, {line for line, row in rows if row[place].casefold() in wanted}, options, account
        )
        before, kept = len(kept), [(line, row) for line, row in kept if row[place].casefold() in wanted]
        account.notes.append(
            f"Left out by the filter on '{grid.header[place]}': {before - len(kept):,} of {before:,} rows."
        )
    return kept


def check_unlabelled(
    grid: Grid, rows: list[Row], place: int, kept: set[int], options: Options, account: Account
) -> None:
    """Warn of rows that a filter drops for an empty label, where they follow one that it keeps."""
    dropped, follows = set(), False
    for line, row in rows if options.fill is None and place not in grid.headings else ():
        if row[place]:
            follows = line in kept
        elif follows and line not in kept:
            dropped.add(line)
    if dropped:
        account.caution(
            f"The filter left out {ranges(sorted(dropped), grid.unit)}, where '{grid.header[place]}' is empty. If the "
            f"label above holds there too, set {setting('fill', grid.mention(place))}; "
            f"if not, {setting('fill', 'none')}."
        )

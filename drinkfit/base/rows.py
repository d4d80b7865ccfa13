"""The plainest form of a table."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd


class Rows(NamedTuple):
    """A table without pandas, which takes longer to import than the quick commands take to work."""

    columns: Sequence[Any]
    cells: Sequence[Sequence[Any]]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.cells), columns=list(self.columns))


def rounded(value: Any, digits: int = 6) -> str:
    """Write a cell for people to read."""
    if not isinstance(value, float):
        return "" if value is None else " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value)).split())
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"

"""The plainest form of a table."""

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

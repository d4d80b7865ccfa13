"""A remark on a study."""

from typing import NamedTuple


class Remark(NamedTuple):
    """A sentence or two. A caution says that the results may be wrong; any other remark only what was done."""

    text: str
    is_caution: bool = True

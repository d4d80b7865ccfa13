"""What all figures share."""

import contextlib
import io
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator
from PIL import Image

from drinkfit.base.errors import InputError, shorten
from drinkfit.base.files import write_bytes

# The Okabe-Ito palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREY = COLOURS[0], COLOURS[1], "#8a8a8a"
MAX_PANELS = 30
FEW_GROUPS = 4  # up to this many groups share a panel, and are each reported in full
# The metadata that leave the time of writing out of each format, so that the same figure is the same file.
_UNDATED: dict[str, dict[str, None]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


class Figure(matplotlib.figure.Figure):
    """A Matplotlib figure that a notebook shows, although pyplot knows nothing of it."""

    def png(self, dpi: int) -> bytes:
        """Return the figure as a PNG file, with the pixels of `savefig`, which would draw it twice."""
        buffer, usual, canvas = io.BytesIO(), self.dpi, self.canvas
        try:
            self.dpi, painter = dpi, FigureCanvasAgg(self)
            with warnings.catch_warnings(), _ticks_remembered(self):
                warnings.filterwarnings("ignore", "Glyph .* missing")  # the text beside a figure shows such names
                painter.draw()
        finally:
            self.dpi = usual
            self.set_canvas(canvas)
        image = Image.fromarray(np.asarray(painter.buffer_rgba())).convert("RGB")
        image.save(buffer, "png", dpi=(dpi, dpi), compress_type=zlib.Z_RLE)  # as small as the default, and quicker
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(100)


@contextlib.contextmanager
def _ticks_remembered(figure: Figure) -> Iterator[None]:
    """Within one drawing, work out an axis's ticks again only if its panel has moved or its range has changed.

    Matplotlib does so some twenty times for each axis, in a private method. Without that method, nothing changes.
    """

    def remembered(axis: Any) -> Callable[[], Any]:
        update = lru_cache(maxsize=1)(lambda *_: type(axis)._update_ticks(axis))
        return lambda: update(*axis.axes.bbox.extents, *axis.get_view_interval())

    every = [axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    try:
        for axis in every:
            vars(axis)["_update_ticks"] = remembered(axis)
        yield
    finally:
        for axis in every:
            vars(axis).pop("_update_ticks", None)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#ececec", linewidth=0.8)
    axes.set_axisbelow(True)


def time_axis(axes: Axes, start: float, unit: str) -> None:
    """Label the x axis as calendar years, or in the model's unit."""
    axes.set_xlabel("year" if 1800 < start < 2300 else f"time ({unit})".removesuffix(" ()"), parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axes.ticklabel_format(useOffset=False)


def plain(text: str, width: int = 60) -> str:
    """Return a user's text so that Matplotlib neither typesets it nor hides it from a legend."""
    return shorten(text, width).replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def legend(figure: Figure, axes: Axes) -> None:
    """Put the entries of one panel below the figure."""
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5 if figure.get_figwidth() > 9 else 2,
        frameon=False,
    )


def panels(count: int, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure with up to three panels a row."""
    if count > MAX_PANELS:
        raise InputError(f"A figure has at most {MAX_PANELS} panels, and this one would have {count}. Plot fewer.")
    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = Figure(figsize=(2.5 + 3.3 * across, 0.6 + height * down), layout="constrained")
    for place in range(count):
        tidy(figure.add_subplot(down, across, place + 1))
    return figure, figure.axes


def save_figure(figure: matplotlib.figure.Figure, path: Path) -> None:
    """Write a figure as PNG, PDF or SVG, by the file's ending."""
    if path.suffix.lower() not in _UNDATED:
        raise InputError(f"{shorten(path)}: a figure's name must end in .png, .pdf or .svg.")
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "drinkfit"}):  # or else an SVG's parts get random names
        figure.savefig(buffer, format=path.suffix.lower()[1:], dpi=150, metadata=_UNDATED[path.suffix.lower()])
    write_bytes(path, buffer.getvalue())

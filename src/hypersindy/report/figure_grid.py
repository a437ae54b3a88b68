"""A figure on a fixed grid, in the report's style. It touches no global matplotlib state."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from hypersindy.arrays import Array
from hypersindy.output.printing import number
from hypersindy.report.labels import Labels

DATA, MODEL, MEAN, GUIDE = "#22262b", "#1673c4", "#d9730d", "#8a929b"
_TICK_INK = "#4a525b"
DPI = 150
# In inches: the figure's width, then the room to the left of, above and below each panel.
WIDTH, _LEFT, _ABOVE, _BELOW = 10.0, 0.8, 0.28, 0.48
_LEGEND = 0.28


class NothingToShow(Exception):
    """A picture does not apply to this run. The message says why."""


class _VisibleTicks(MaxNLocator):
    """Leaves out the ticks beyond the ends, which cost as much to build as the others."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks = np.asarray(super().tick_values(vmin, vmax))
        return ticks[np.abs(2 * ticks - vmin - vmax) <= abs(vmax - vmin) * (1 + 1e-9)]


class FigureGrid(Figure):
    """Panels in `rows` and `columns`, each `height` inches tall, with a legend above them."""

    def __init__(
        self,
        labels: Labels,
        rows: int,
        columns: int,
        height: float,
        legend: bool = True,
        below: float = _BELOW,
    ) -> None:
        self._top = _LEGEND if legend else 0.0
        size = (WIDTH, self._top + rows * (_ABOVE + height + below))
        super().__init__(size, DPI, facecolor="white")
        self.set_layout_engine("none")
        FigureCanvasAgg(self)
        self._text: dict[str, Any] = {
            "parse_math": False,
            "usetex": False,
            "fontfamily": labels.fonts,
            "color": DATA,
        }
        self._columns, self._height, self._below = columns, height, below

    def panel(
        self, row: int, column: float, x: str, y: str, title: str = "", span: float = 1
    ) -> Axes:
        """Axes labelled `x` and `y`, which are never read as markup."""
        cell, tall = (WIDTH - 0.15) / self._columns, self.get_figheight()
        width, height = span * cell - _LEFT, self._height
        bottom = tall - self._top - row * (_ABOVE + height + self._below) - _ABOVE - height
        box = ((column * cell + _LEFT) / WIDTH, bottom / tall, width / WIDTH, height / tall)
        axes = self.add_axes(box, facecolor="white")
        axes.set_xlabel(x, fontsize=min(9, 115 * (width + 0.4) / max(len(x), 1)), **self._text)
        axes.set_ylabel(y, fontsize=min(9, 115 * (height + 0.5) / max(len(y), 1)), **self._text)
        # Fixed places spare matplotlib from measuring every tick, which is most of a draw.
        axes.xaxis.set_label_coords(0.5, -0.26 / height)
        axes.yaxis.set_label_coords(-0.5 / width, 0.5)
        size = min(9.5, 115 * (width + 0.2) / max(len(title), 1))
        axes.set_title(title, fontsize=size, y=1.0, pad=5, **self._text)
        for axis, room in ((axes.xaxis, width / 0.6), (axes.yaxis, height / 0.35)):
            axis.set_major_locator(_VisibleTicks(max(4, min(int(room), 6)), steps=[1, 2, 5, 10]))
            axis.get_offset_text().set_fontsize(7)
        axes.ticklabel_format(scilimits=(-3, 5), useMathText=False)
        axes.tick_params(labelsize=8, length=2.5, pad=2, color=GUIDE, labelcolor=_TICK_INK)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GUIDE)
        return axes

    def name_ticks(self, axes: Axes, axis: str, at: Sequence[int], names: Sequence[str]) -> None:
        style = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if axis == "x" else {}
        getattr(axes, f"set_{axis}ticks")(at, names, fontsize=7.5, **self._text, **style)

    def log_scale(self, axes: Axes, axis: str = "y") -> None:
        """With plain tick labels, since typesetting powers of ten is slow."""
        getattr(axes, f"set_{axis}scale")("log")
        getattr(axes, f"{axis}axis").set_major_locator(LogLocator(numticks=5))
        getattr(axes, f"{axis}axis").set_major_formatter(lambda value, _: number(value))
        axes.minorticks_off()

    def remark(self, axes: Axes, text: str) -> None:
        axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", fontsize=9, **self._text)

    def key(self) -> "FigureGrid":
        """One legend for all panels."""
        handles = {
            label: handle
            for axes in self.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        legend = self.legend(
            handles.values(),
            handles.keys(),
            loc="upper center",
            ncols=len(handles),
            frameon=False,
            fontsize=9,
            borderaxespad=0.1,
        )
        for text in legend.get_texts():
            text.set(**self._text)
        return self

    def png(self) -> bytes:
        stream = io.BytesIO()
        FigureCanvasAgg(self).print_png(stream, pil_kwargs={"compress_level": 3})
        return stream.getvalue()

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure though pyplot was never imported."""
        return self.png()


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure, a line on how to read it, and how it was made."""

    figure: FigureGrid
    reading: str
    method: Sequence[str] = ()


def limits(data: Array, *others: Array) -> tuple[float, float]:
    """A range that holds `data`, and `others` unless they stray very far from it."""
    known = data[np.isfinite(data)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    size = high - low if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1.0
    rest = np.concatenate([[low, high], *(other[np.isfinite(other)] for other in others)])
    # A brief excursion gets little room, so that it does not flatten all the rest.
    usual, slack = np.quantile(rest, [0.01, 0.99]), 0.15 * size
    low = max(rest.min(), min(low, usual[0]) - slack, low - size)
    high = min(rest.max(), max(high, usual[1]) + slack, high + size)
    return float(low - 0.05 * size), float(high + 0.05 * size)

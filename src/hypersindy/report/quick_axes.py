"""Axes that draw their ticks themselves. Matplotlib's own take half of a report's time."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from hypersindy.arrays import Array
from hypersindy.report.labels import FONT

# In points.
TICK_LENGTH, TICK_PAD, TICK_FONT, OFFSET_FONT = 2.5, 2.0, 8.0, 7.0
TICK_COLOUR, TICK_INK = "#8a929b", "#4a525b"


class _WithoutTickObjects(Axis):
    """Each tick would be five artists, built and measured one by one."""

    def set_tick_params(self, *_: Any, **__: Any) -> None:
        pass

    def grid(self, *_: Any, **__: Any) -> None:
        pass

    def set_clip_path(self, *_: Any, **__: Any) -> None:
        pass

    def draw(self, renderer: Any) -> None:
        along, point = int(isinstance(self, YAxis)), renderer.points_to_pixels(1.0)
        box, formatter = self.axes.bbox, self.get_major_formatter()
        values = np.asarray(self.get_majorticklocs(), dtype=float)
        texts = formatter.format_ticks(values.tolist())
        places = self.axes.transData.transform(np.column_stack([values, values]))
        places[:, 1 - along] = box.min[1 - along]
        inside = np.abs(places - (box.min + box.max) / 2)[:, along] <= box.size[along] / 2 + 0.01
        outward = -point * np.eye(2)[1 - along]
        anchor = (1.0, 0.5) if along else (0.5, 1.0)
        marks, letters = [], []
        for k in np.flatnonzero(inside):
            marks.append(Path([places[k], places[k] + TICK_LENGTH * outward], [1, 2]))
            at = places[k] + (TICK_LENGTH + TICK_PAD + 1 - along) * outward
            letters.append(_placed(texts[k], TICK_FONT * point, at, anchor))
        if offset := formatter.get_offset():
            at = np.array([box.x0, box.y1 + 2 * point] if along else [box.x1, box.y0 - 17 * point])
            letters.append(_placed(offset, OFFSET_FONT * point, at, (0, 0) if along else (1, 1)))
        pen = renderer.new_gc()
        pen.set_foreground(TICK_COLOUR)
        pen.set_linewidth(0.8)
        renderer.draw_path(pen, Path.make_compound_path(*marks), Affine2D())
        pen.set_foreground(TICK_INK)
        pen.set_linewidth(0)
        pen.set_snap(False)
        renderer.draw_path(pen, Path.make_compound_path(*letters), Affine2D(), pen.get_rgb())
        pen.restore()
        self.label.draw(renderer)


class _XAxis(_WithoutTickObjects, XAxis):
    pass


class _YAxis(_WithoutTickObjects, YAxis):
    pass


class QuickAxes(Axes):
    """For a picture that is only ever saved: its ticks cannot be restyled or named."""

    def _init_axis(self) -> None:  # where Matplotlib's guide to projections swaps the axes
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)


def _placed(text: str, size: float, at: Array, anchor: tuple[float, float]) -> Path:
    """The outline of `text`, with the point at the shares `anchor` of its box put `at` a pixel."""
    vertices, codes, extent = _outline(text)
    return Path((vertices - extent * anchor) * size + at, codes)


@lru_cache(maxsize=1024)
def _outline(text: str) -> tuple[Array, Array, Array]:
    """At the size 1, with the width and the height of a line of digits."""
    path = TextPath((0, 0), text, 1, FontProperties(family=[FONT], size=1), usetex=False)
    vertices = np.asarray(path.vertices)
    return vertices, np.asarray(path.codes), np.array([vertices[:, 0].max(initial=0), 0.73])

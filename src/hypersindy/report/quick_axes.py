"""Axes and a legend that do their own lettering. Matplotlib's take half of a report's time."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import IdentityTransform

from hypersindy.arrays import Array
from hypersindy.report.labels import FONT

# In points.
TICK_LENGTH, TICK_PAD, TICK_FONT, OFFSET_FONT = 2.5, 2.0, 8.0, 7.0
TICK_COLOUR, TICK_INK = "#8a929b", "#4a525b"
_DIGIT_HEIGHT = 0.73  # of the font's size
_EM = FontProperties(family=[FONT], size=text_to_path.FONT_SCALE)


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
        (low, high), formatter = self.axes.bbox.get_points(), self.get_major_formatter()
        values = np.asarray(self.get_majorticklocs(), dtype=float)
        texts = formatter.format_ticks(values.tolist())
        places = self.axes.transData.transform(np.column_stack([values, values]))
        places[:, 1 - along] = low[1 - along]
        inside = (places[:, along] > low[along] - 0.01) & (places[:, along] < high[along] + 0.01)
        outward, anchor = -point * np.eye(2)[1 - along], (1.0, 0.5) if along else (0.5, 1.0)
        lines, letters = [low, np.where(outward, low, high)], []
        for k in np.flatnonzero(inside):
            lines += [places[k], places[k] + TICK_LENGTH * outward]
            at = places[k] + (TICK_LENGTH + TICK_PAD + 1 - along) * outward
            letters.append(_lettering(texts[k], TICK_FONT * point, at, anchor))
        if offset := formatter.get_offset():
            at = np.array(
                [low[0], high[1] + 2 * point] if along else [high[0], low[1] - 17 * point]
            )
            letters.append(_lettering(offset, OFFSET_FONT * point, at, (0, 0) if along else (1, 1)))
        pen = renderer.new_gc()
        pen.set_foreground(TICK_COLOUR)
        pen.set_linewidth(0.8)
        codes = [Path.MOVETO, Path.LINETO] * (len(lines) // 2)
        renderer.draw_path(pen, Path(lines, codes), IdentityTransform())
        pen.restore()
        _fill(renderer, letters, TICK_INK)
        _write(renderer, self.label, (0.5, -0.3) if along else (0.5, 1.05))


class _XAxis(_WithoutTickObjects, XAxis):
    pass


class _YAxis(_WithoutTickObjects, YAxis):
    pass


class QuickAxes(Axes):
    """For a picture that is only ever saved: its ticks and spines cannot be restyled or named.

    The two private methods are those that Matplotlib's examples of projections override.
    """

    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)

    def _gen_axes_spines(self, *_: Any, **__: Any) -> dict[str, Any]:
        return {}

    def draw(self, renderer: Any) -> None:
        self.title.set_visible(False)
        super().draw(renderer)
        self.title.set_visible(True)
        _write(renderer, self.title, (0.5, 0.0))


class QuickKey(Artist):
    """A legend in one row at the top of its figure, for `handles` by their ASCII labels."""

    def __init__(self, handles: dict[str, Any], size: float, colour: str) -> None:
        super().__init__()
        self.handles, self.size, self.colour = handles, size, colour

    def draw(self, renderer: Any) -> None:
        em = renderer.points_to_pixels(self.size)
        width, height = renderer.get_canvas_width_height()
        lengths = [em * (4.8 + sum(_letter(c)[2] for c in label)) for label in self.handles]
        left, y, letters = (width - sum(lengths)) / 2 + em, height - em, []
        for (label, handle), length in zip(self.handles.items(), lengths, strict=True):
            sample = _sample(handle, left + em * np.arange(3), y, 0.7 * em)
            sample.set(transform=IdentityTransform(), clip_on=False, figure=self.figure)
            sample.draw(renderer)
            letters.append(_lettering(label, em, np.array([left + 2.8 * em, y]), (0, 0.5)))
            left += length
        _fill(renderer, letters, self.colour)


def _sample(handle: Any, x: Array, y: float, height: float) -> Artist:
    """A short line or a small box in the style of `handle`."""
    if isinstance(handle, Line2D):
        line = Line2D(x, [y] * len(x), markevery=[1])
        line.update_from(handle)
        return line
    face, edge = ([*each, "none"][0] for each in (handle.get_facecolor(), handle.get_edgecolor()))
    height *= not isinstance(handle, LineCollection)
    return Rectangle((x[0], y - height / 2), x[-1] - x[0], height, facecolor=face, edgecolor=edge)


def _write(renderer: Any, label: Text, anchor: tuple[float, float]) -> None:
    text = label.get_text()
    if not text.isascii():  # other scripts need shaping, and perhaps other fonts
        label.draw(renderer)
    elif text:
        at = label.get_transform().transform(label.get_position())
        size = renderer.points_to_pixels(label.get_fontsize())
        letters = _lettering(text, size, at, anchor, upright=not label.get_rotation())
        _fill(renderer, [letters], label.get_color())


def _fill(renderer: Any, outlines: list[Path], colour: Any) -> None:
    pen = renderer.new_gc()
    pen.set_foreground(colour)
    pen.set_linewidth(0)
    pen.set_snap(False)
    renderer.draw_path(pen, Path.make_compound_path(*outlines), IdentityTransform(), pen.get_rgb())
    pen.restore()


def _lettering(
    text: str, size: float, at: Array, anchor: tuple[float, float], upright: bool = True
) -> Path:
    """The outline of `text`, with the point at the shares `anchor` of its box put `at` a pixel."""
    shapes, codes, advances = zip(*map(_letter, text or " "), strict=True)
    lefts = np.cumsum([0, *advances])
    vertices = np.concatenate(shapes) - np.multiply(anchor, [lefts[-1], _DIGIT_HEIGHT])
    vertices[:, 0] += np.repeat(lefts[:-1], [len(shape) for shape in shapes])
    turned = vertices if upright else vertices[:, ::-1] * [-1, 1]
    return Path(turned * size + at, np.concatenate(codes))


@lru_cache(maxsize=256)
def _letter(character: str) -> tuple[Array, Array, float]:
    """Its outline's vertices and codes, and its advance, at the size 1."""
    vertices, codes = text_to_path.get_text_path(_EM, character, ismath=False)
    both, bars = (
        text_to_path.get_text_width_height_descent(text, _EM, False)[0]
        for text in (f"|{character}|", "||")
    )
    scale = text_to_path.FONT_SCALE
    return np.reshape(vertices, (-1, 2)) / scale, np.array(codes, np.uint8), (both - bars) / scale

"""The training curves."""

import math

import numpy as np

from hypersindy.report.figure_grid import MODEL, NothingToShow, Picture, shortened
from hypersindy.report.reported_fit import ReportedFit

_MOST_PANELS = 12
_NAMES = {
    "kl": "KL divergence",
    "l0": "L0 penalty",
    "beta": "β",
    "lambda": "λ",
    "prior_gap": "prior–posterior gap",
    "held_out_gain": "held-out gain, nats",
}
_HINTS = {
    "beta": "It also moves with β and λ, which follow a schedule.",
    "prior_gap": "A large gap between prior and posterior coefficients calls for a higher β.",
    "held_out_gain": "A held-out gain well above 0 means that a learned law beats the Gaussian.",
}


def draw(fit: ReportedFit) -> Picture:
    history = {name: np.asarray(v, dtype=float) for name, v in (fit.history or {}).items()}
    epochs = history.pop("epoch", np.empty(0))
    curves = {
        name: values
        for name, values in history.items()
        if len(values) == len(epochs) and np.isfinite(values).any()
    }
    if len(epochs) < 2 or not curves:
        raise NothingToShow("There are no training curves: fewer than two epochs were recorded.")
    steady = {name: np.nanmax(v) for name, v in curves.items() if np.nanmax(v) == np.nanmin(v)}
    moving = [name for name in curves if name not in steady][:_MOST_PANELS] or list(curves)[:1]
    rows = math.ceil(len(moving) / 4)
    columns = max(math.ceil(len(moving) / rows), 2)
    grid = fit.grid(rows, columns, 1.15, legend=False)
    for k, name in enumerate(moving):
        known = np.isfinite(curves[name])
        values = curves[name][known]
        axes = grid.panel(k // columns, k % columns, "epoch", _label(name))
        style = ".-" if len(values) < 30 else "-"
        axes.plot(epochs[known], values, style, color=MODEL, linewidth=1.1, markersize=4)
        if values.min() > 0 and values.max() > 50 * values.min():
            grid.log_scale(axes)
    hints = [hint for name, hint in _HINTS.items() if name in moving]
    opening = "The loss should level off by the last epoch."
    if "held_out_gain" in curves:
        opening = "Training only shapes the noise's law, and stops once that gains nothing more."
    reading = " ".join([opening, *hints])
    same = ", ".join(f"{_label(name)} = {value:.4g}" for name, value in steady.items())
    return Picture(grid, reading, [f"Constant throughout: {same}."] if same else [])


def _label(name: str) -> str:
    return _NAMES.get(name) or shortened(name.replace("_", " "))

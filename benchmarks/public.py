"""Forecasts on public recordings, beside those of an autoregression whose order BIC picks."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from benchmarks.tables import table
from hypersindy import HyperSINDy
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.autoregression import Autoregression, unbroken_past
from hypersindy.dynamics.backtest import ensemble_crps, gaussian_crps

_TRAINED, _FORECASTS, _PAST = 0.7, 200, 300
_LEVELS = (np.arange(50) + 0.5) / 50


def _pendulum(path: Path) -> np.ndarray:
    times, angles = np.loadtxt(path, comments="%", usecols=(1, 2)).T
    frames = np.cumsum(np.round(6 * np.diff(times, prepend=times[0])).clip(1))
    return pd.Series(angles, frames).reindex(np.arange(1.0, frames[-1] + 1)).to_numpy()


def _recharge(path: Path) -> np.ndarray:
    with h5py.File(path) as file:
        return np.column_stack([file[name] for name in ("Nino34", "WWV")])


# file -> (its reader, the horizon in steps, the estimator's settings)
FILES: dict[str, tuple[Callable, int, dict]] = {
    "sunspots.csv": (lambda path: pd.read_csv(path)["SUNACTIVITY"], 3, {}),
    "enso_indices.nc": (_recharge, 7, {}),
    "elnino.dat": (lambda path: np.loadtxt(path, skiprows=1, usecols=8), 5, {"periods": [12]}),
    "pendulum.txt": (_pendulum, 7, {}),
    "cell_tracks.txt": (lambda path: list(np.loadtxt(path)), 10, {}),
    "laser.npy": (np.load, 10, {}),
    "grid_frequency.csv.gz": (lambda path: pd.read_csv(path)["frequency"], 253, {}),
    "vix.csv.gz": (lambda path: pd.read_csv(path, na_values=".")["vix"].dropna(), 23, {}),
}


def _joined(tracks: list[np.ndarray]) -> Trajectories:
    return Trajectories.regular(tracks, 1.0, [f"x{i}" for i in range(tracks[0].shape[1])])


def scores(recording, horizon: int, settings: dict) -> tuple[list[str], float]:
    """The first 70% of the rows, or of the tracks, are fitted, and the rest forecast."""
    many = isinstance(recording, list)
    tracks = [
        np.reshape(np.asarray(x, float), (len(x), -1)) for x in (recording if many else [recording])
    ]
    cut = int(_TRAINED * (len(tracks) if many else len(tracks[0])))
    train, test = (
        (tracks[:cut], _joined(tracks[cut:])) if many else ([tracks[0][:cut]], _joined(tracks))
    )
    start = time.process_time()
    model = HyperSINDy(**settings).fit(train, t=1.0)
    seconds = time.process_time() - start
    baseline = Autoregression.fit(_joined(train))
    rows = test.rows_with(0, horizon)
    rows = rows[(unbroken_past(test)[rows] >= baseline.order) & (many | (rows >= cut - 1))]
    rows = rows[np.isfinite(test.states[rows + 1] + test.states[rows + horizon]).all(axis=1)]
    rows = np.unique(rows[np.linspace(0, len(rows) - 1, _FORECASTS).astype(int)])
    firsts = test.starts[np.searchsorted(test.starts, rows, side="right") - 1]
    ours = np.array(
        [
            model.forecast(
                test.states[max(first, row - _PAST) : row + 1],
                test.times[row] + np.arange(horizon + 1),
                quantiles=_LEVELS,
                n_paths=400,
                seed=int(row),
            )
            for first, row in zip(firsts, rows, strict=True)
        ]
    )
    means, spreads = baseline.forecast(test, rows, horizon)
    cells = [", ".join(model.variables_[len(model.measured_) :]) or "none"]
    for step in (1, horizon):
        seen, bands = test.states[rows + step], ours[:, :, step]
        theirs = gaussian_crps(means[:, step - 1] - seen, spreads[step - 1]).mean(axis=0)
        # The quantiles are the whole forecast and no sample of it, so the bias is put back.
        pairs = np.abs(bands[:, :, None] - bands[:, None]).mean(axis=(1, 2))
        own = (ensemble_crps(bands, seen) + pairs / 2 / (len(_LEVELS) - 1)).mean(axis=0)
        ratio = float(np.mean(own / theirs))
        held = np.mean((bands[:, 2] <= seen) & (seen <= bands[:, -3]))
        cells += [f"{ratio:.2f}", f"{held:.0%}"]
    return [*cells, str(horizon), f"{seconds:.0f}"], ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {', '.join(FILES)}")
    folder, rows, ratios = parser.parse_args().folder, [], []
    warnings.simplefilter("ignore")
    for name, (read, horizon, settings) in FILES.items():
        cells, ratio = scores(read(folder / name), horizon, settings)
        print(name, *cells, flush=True)
        rows.append([name, *cells])
        ratios.append(ratio)
    print(table(["file", "hidden", "one step", "held", "long", "held", "steps", "CPU s"], rows))
    print(f"Geometric mean at the long horizon: {np.exp(np.mean(np.log(ratios))):.2f}")


if __name__ == "__main__":
    main()

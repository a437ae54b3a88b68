"""Fit with PySINDy's weak form, in its own environment: `run_weak.py DATA SETTINGS RESULT`."""

import json
import sys

import numpy as np
import pysindy as ps


def integrals(points, dt, settings):
    """The terms' exponents, and the integrals of the terms and of the slopes over the windows."""
    if settings["order"] == 2:
        # The weak form needs every variable, so the velocity is a smoothed derivative.
        slope = ps.SmoothedFiniteDifference(smoother_kws={"window_length": settings["smoothing"]})
        points = np.column_stack([points, slope(points, dt)])
    np.random.seed(settings["seed"])
    terms = ps.PolynomialLibrary(degree=settings["degree"])
    library = ps.WeakPDELibrary(
        terms,
        spatiotemporal_grid=np.arange(len(points)) * dt,
        K=max(500, len(points) // 10),
        H_xt=settings["half_width"] * dt,
    )
    features = np.asarray(library.fit_transform(points))
    return terms.powers_, features, library.convert_u_dot_integral(points)


def solve(powers, features, slopes, settings):
    np.random.seed(settings["seed"])
    optimizer = ps.STLSQ(threshold=settings["threshold"])
    if settings["ensemble"]:
        optimizer = ps.EnsembleOptimizer(optimizer, bagging=True)
    mean = np.array(optimizer.fit(features, slopes).coef_)
    if settings["order"] == 2:
        mean[0] = (powers == [0, 1]).all(axis=1)  # dx/dt = v is known
    return {"powers": powers, "mean": mean, "std": np.zeros_like(mean)}


def main(data_path, settings_text, result_path):
    data, settings = np.load(data_path), json.loads(settings_text)
    np.savez(
        result_path, **solve(*integrals(data["points"], float(data["dt"]), settings), settings)
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

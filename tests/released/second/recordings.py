"""The data of the stored models, as arguments of `fit`, and all that a user can ask of a model."""

import numpy as np


def _euler(step, start, rows, dt, substeps=1):
    """`step(x, k, w)` is the derivative at row k, where `w` is white noise of amplitude 1."""
    rng, h, x = np.random.default_rng(0), dt / substeps, [np.array(start, dtype=float)]
    for k in range((rows - 1) * substeps):
        w = rng.standard_normal(2) / np.sqrt(h)
        x.append(x[-1] + h * np.array(step(x[-1], k // substeps, w)))
    return np.array(x[::substeps])


def _errors(rows):
    return np.random.default_rng(1).standard_normal((rows, 1))


def decay():
    return {"x": _euler(lambda x, k, w: -2 * x + w[0], [3], 600, 0.02), "t": 0.02}


def bead():
    """A position, through a camera that averages over its whole frame."""
    fine = _euler(lambda x, k, w: [x[1], -4 * x[0] - 0.6 * x[1] + w[0]], [1, 0], 8000, 0.01)
    x = fine[:, :1].reshape(-1, 10, 1).mean(axis=1) + 0.02 * _errors(800)
    return {"x": x, "t": 0.1, "feature_names": ["x"]}


def growth():
    """A sensor whose error grows with the signal."""
    x = _euler(lambda x, k, w: 0.3 * (3 - x) + w[0], [3], 1500, 0.1, 5)
    return {"x": x * (1 + 0.1 * _errors(1500)), "t": 0.1, "feature_names": ["x"]}


def heater():
    """An input that acts three steps late, and a season."""
    u = np.repeat(np.random.default_rng(2).uniform(-1, 1, 100), 6)

    def step(x, k, w):
        return -0.4 * x + 2 * u[max(k - 3, 0)] + np.sin(2 * np.pi * k * 0.5 / 12) + 0.1 * w[0]

    x = _euler(step, [0], 600, 0.5)
    return {"x": x, "t": 0.5, "u": u[:, None], "feature_names": ["x", "u"]}


def enzyme():
    u = np.repeat(np.random.default_rng(2).uniform(0.5, 3.5, 30), 20)
    x = _euler(lambda s, k, w: u[k] - 4 * s / (0.7 + s) + 0.02 * w[0], [1], 600, 0.05)
    return {"x": x, "t": 0.05, "u": u[:, None], "feature_names": ["s", "u"]}


def epidemic():
    """One source for each reaction, whose variance is its rate."""

    def step(x, k, w):
        rates = np.array([2 * x[0] * x[1], 0.8 * x[1]])
        infections, recoveries = rates + 0.04 * np.sqrt(rates) * w
        waning = 0.3 * x[2]
        return [waning - infections, infections - recoveries, recoveries - waning]

    x = _euler(step, [0.9, 0.1, 0], 3000, 0.05)
    return {"x": x, "t": 0.05, "feature_names": ["S", "I", "R"]}


def polarisation():
    """Noise that dies away at ±1."""
    x = _euler(lambda x, k, w: -x + 0.8 * np.sqrt(np.maximum(1 - x**2, 0)) * w[0], [0], 4000, 0.02)
    return {"x": x, "t": 0.02, "feature_names": ["m"]}


def logistic():
    x = _euler(lambda x, k, w: 3.7 * x * (1 - x) - x, [0.3], 300, 1.0)
    return {"x": x, "t": 1.0, "feature_names": ["x"]}


MODELS = {
    "hidden": ({"degree": 1, "hidden": "inertia", "exposure": 1}, bead),
    "relative_sensor": ({"degree": 1, "hidden": "none", "derivative": "filter"}, growth),
    "season_and_dead_time": ({"degree": 1, "periods": [12]}, heater),
    "constant": ({"degree": 1, "expressions": ["s/(K + s)"], "parameters": {"K": 2.0}}, enzyme),
    "conserved": ({"degree": 2, "conserve": ["S + I + R"], "bounds": {"I": (0, None)}}, epidemic),
    "root": ({"degree": 2}, polarisation),
    "map": ({"degree": 2}, logistic),
}


def behaviour(model, data):
    """Words, numbers that a seed fixes, and bands that are good to their sampling error."""
    x, dt = data["x"][:40], data["t"]
    t, u = np.arange(48) * dt, data["u"][:48] if "u" in data else None
    past, ahead, few = (None, None, None) if u is None else (u[:40], u[39:], u[:4])
    whole = np.resize(x[-1], len(model.variables_))
    words = {
        "terms": model.get_feature_names(),
        "equations": model.equations(),
        "names": [list(model.variables_), list(model.measured_), list(model.inputs_)],
        "derivative": model.derivative_,
        "continuous": model.continuous_,
        "parameters": [model.parameters_, model.parameters_stderr_],
        "delays": model.delays_,
        "periods": list(model.periods_),
        "skill": model.skill_,
        "notes": list(model.notes_),
        "warnings": list(model.warnings_),
    }
    numbers = {
        "mean": model.coefficients(),
        "std": model.std_,
        "stderr": model.stderr_,
        "sensor_noise": model.sensor_noise_,
        "draws": model.sample_coefficients(2, seed=1),
        "drift": model.drift(x[:4], few, t=t[:4]),
        "diffusion": model.diffusion(x[:4], few, t=t[:4]),
        "paths": model.simulate(whole, t[39:], ahead, n_paths=2, seed=1, u_past=past),
        "mean_path": model.simulate(whole, t[39:], ahead, noise=False, u_past=past),
    }
    estimates = {
        "smoothed": np.array(model.smooth(x, dt, past))[:, 20:24],
        "noise": model.infer_noise(x, dt, u=past)[20:24],
        "score": model.score(x, dt, u=past),
    }
    bands = model.forecast(x, t[39:], ahead, u_past=past, n_paths=4000, seed=1)

    def listed(arrays):
        return {key: None if a is None else np.asarray(a).tolist() for key, a in arrays.items()}

    return {"words": words, "numbers": listed(numbers), "estimates": listed(estimates)} | listed(
        {"bands": bands}
    )

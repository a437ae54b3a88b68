"""What a scientist already knows, given to the public estimator.

A row is found in a run when every part of its target is met.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np

from benchmarks import knowledge_cases as known
from benchmarks.tables import table
from hypersindy import HyperSINDy


@dataclass(frozen=True)
class Run:
    """A fit, whether its terms are right, and each of its `errors` with the most that it may be."""

    model: HyperSINDy
    exact: bool
    errors: dict[str, tuple[float, float]]

    @property
    def found(self) -> bool:
        return self.exact and all(error <= most for error, most in self.errors.values())


def _terms(model: HyperSINDy) -> dict[tuple[str, str], float]:
    means, names = model.coefficients(), model.get_feature_names()
    return {(model.variables_[i], names[j]): means[i, j] for i, j in np.argwhere(means)}


def _worst(found: object, truth: object) -> float:
    return float(np.max(np.abs(np.divide(found, truth) - 1)))


def _epidemic(states: object, seed: int) -> Run:
    model = HyperSINDy(conserve=["S + I + R"], seed=seed)
    terms = _terms(model.fit(states, t=0.25, feature_names=["S", "I", "R"]))
    paths = model.simulate(known.SIR_START, known.SIR_TIMES, n_paths=50)
    rates = _worst([terms.get(key, 0) for key in known.SIR_TERMS], list(known.SIR_TERMS.values()))
    errors = {"rates": (rates, 0.05), "total": (np.abs(paths.sum(axis=-1) - 1).max(), 1e-9)}
    return Run(model, terms.keys() == known.SIR_TERMS.keys(), errors)


def sir_sensor(seed: int, data: Path | None) -> Run:
    return _epidemic(known.sir(seed), seed)


def sir_gillespie(seed: int, data: Path | None) -> Run:
    run = _epidemic(list(known.sir_people(seed)), seed)
    states = known.sir(seed, 0)[10:120]
    variances = run.model.diffusion(states)[:, [0, 2], [0, 2]] * known.PEOPLE
    s, i, _ = states.T
    error = _worst(variances, np.c_[known.INFECTION * s * i, known.RECOVERY * i])
    text = " ".join(run.model.equations())
    sources = all(part in text for part in ("sqrt(S I)", "sqrt(I)", "w2")) and "w3" not in text
    return Run(run.model, run.exact and sources, run.errors | {"variances": (error, 0.2)})


def hill(seed: int, data: Path | None) -> Run:
    x, times, u = known.hill(seed)
    model = HyperSINDy(expressions=[known.HILL], parameters={"K": 1, "n": 1}, seed=seed)
    terms = _terms(model.fit(x, t=times, u=u, feature_names=["x", "u"]))
    errors = {k: (_worst(model.parameters_[k], v), 0.1) for k, v in {"K": 2, "n": 3}.items()}
    return Run(model, set(terms) == {("x", "x"), ("x", known.HILL)}, errors)


def square_root(seed: int, data: Path | None) -> Run:
    model = HyperSINDy(seed=seed).fit(known.square_root(seed), t=0.01, feature_names=["x"])
    x = np.array([0.1, 1, 3])
    paths = model.simulate([0.1], 0.01 * np.arange(1000), n_paths=200)
    errors = {
        "variance": (_worst(model.diffusion(x[:, None]).ravel(), x), 0.1),
        "negative paths": (float(np.mean(~(paths >= 0).all(axis=1))), 0),
    }
    return Run(model, set(_terms(model)) == {("x", "1"), ("x", "x")}, errors)


def jacobi(seed: int, data: Path | None) -> Run:
    states = known.jacobi(seed)
    model = HyperSINDy(seed=seed).fit(states, t=0.01, feature_names=["x"])
    x = np.linspace(*np.quantile(states, [0.005, 0.995]), 101)
    error = _worst(model.diffusion(x[:, None]).ravel(), 0.4 * (1 - x**2))
    return Run(model, set(_terms(model)) == {("x", "x")}, {"variance": (error, 0.1)})


def lynx_hare(seed: int, data: Path | None) -> Run:
    assert data is not None
    lines = (data / "lynx_hare.csv").read_text(encoding="utf-8").splitlines()
    counts = np.loadtxt([line for line in lines if line[:1].isdigit()], delimiter=",")[:, 1:]
    model = HyperSINDy(bounds={"lynx": (0, None), "hare": (0, None)}, seed=seed)
    model.fit(counts, t=1.0, feature_names=["lynx", "hare"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the paths that blow up, which are counted here
        paths = model.simulate(counts[0], np.arange(len(counts)), n_paths=1000)
    errors = {
        "blown up": (float(np.isnan(paths).any(axis=(1, 2)).mean()), 0.01),
        "negative paths": (float((paths < 0).any(axis=(1, 2)).mean()), 0),
    }
    return Run(model, True, errors)


def logistic_map(seed: int, data: Path | None) -> Run:
    model = HyperSINDy(seed=seed).fit(known.logistic_map(seed), t=1.0, feature_names=["x"])
    with redirect_stdout(StringIO()) as printed:
        model.print()
    terms = _terms(model)
    exact = set(terms) == {("x", "x"), ("x", "x^2")} and "x[k+1]" in printed.getvalue()
    errors = {
        "r": (_worst(-terms.get(("x", "x^2"), 0), 3.7), 1e-6),
        "warnings": (len(model.warnings_), 0),
    }
    return Run(model, exact, errors)


ROWS: dict[str, Callable[[int, Path | None], Run]] = {
    row.__name__: row
    for row in (sir_sensor, sir_gillespie, hill, square_root, jacobi, lynx_hare, logistic_map)
}


def _line(name: str, seeds: int, data: Path | None) -> list[str]:
    began = time.process_time()
    runs = [ROWS[name](seed, data) for seed in range(seeds)]
    worst = (f"{key} {np.max([run.errors[key][0] for run in runs]):.2g}" for key in runs[0].errors)
    return [
        name,
        ", ".join(sorted({run.model.derivative_ for run in runs})),
        f"{sum(run.found for run in runs)}/{seeds}",
        f"{sum(bool(run.model.warnings_) for run in runs)}/{seeds}",
        "; ".join(worst),
        f"{(time.process_time() - began) / seeds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=list(ROWS), help="by default, all")
    parser.add_argument("--data", type=Path, help="a folder with lynx_hare.csv")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    names = list(dict.fromkeys(options.row or ROWS))
    if "lynx_hare" in names and not (options.data and (options.data / "lynx_hare.csv").exists()):
        print("Not run: lynx_hare. Give --data, a folder with lynx_hare.csv.")
        names.remove("lynx_hare")
    header = ["data", "fitted by", "found", "warned", "worst errors", "CPU s per run"]
    print(table(header, [_line(name, options.seeds, options.data) for name in names]))


if __name__ == "__main__":
    main()

"""Written equations, fitted with no starting values.

    python -m benchmarks.written [PART ...] [--folder DATA] [--seeds 10]

The parts are `simulated`, `dots`, `coverage` and `times`, and with a folder of the public tables
also `public` and `scipy`. docs/results.md says where those come from.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from benchmarks.tables import figure, table
from hypersindy import HyperSINDy
from hypersindy.assumptions import Assumptions
from hypersindy.language.reader import names_in
from hypersindy.model.constants import Key, of_kind
from hypersindy.model.spec import LibrarySpec
from hypersindy.reading.in_memory import from_arrays
from hypersindy.recipes.known import Known, stated
from hypersindy.search.written.multistart import descended, drawn
from hypersindy.search.written.problem import open_spreads, written_problem

INFLUENZA = """
dS = -b*S*I/763*dt
dI = (b*S*I/763 - g*I)*dt
dB = (g*I - r*B)*dt
in_bed ~ negbinomial(B, k)
S(0) = 762; I(0) = 1; B(0) = 0
"""
PINENE = """
dpinene/dt = -(k1 + k2)*pinene
ddipentene/dt = k1*pinene
dalloocimene/dt = k2*pinene - (k3 + k4)*alloocimene + k5*dimer
dpyronene/dt = k3*alloocimene
ddimer/dt = k4*alloocimene - k5*dimer
pinene(0) = 100; dipentene(0) = 0; alloocimene(0) = 0; pyronene(0) = 0; dimer(0) = 0
pinene ~ normal(pinene, s); dipentene ~ normal(dipentene, s); dimer ~ normal(dimer, s)
alloocimene ~ normal(alloocimene, s); pyronene ~ normal(pyronene, s)
"""
UNEVEN = np.array([118.0, 484, 664, 1004, 1231, 1372, 1582])
_SAME = 0.1  # log-likelihood
Row = list[object]


class Case(NamedTuple):
    """The fit is told the `text`. Only the simulation has the `truth` and the `untold` lines."""

    text: str
    truth: dict[str, float]
    times: np.ndarray
    untold: str = ""

    def recorded(self, seed: int) -> pd.DataFrame:
        numbers = [f"{name} = {value}" for name, value in self.truth.items()]
        step, times = float(np.median(np.diff(self.times))), np.union1d(0, self.times)
        system = HyperSINDy.from_text("\n".join([self.text, self.untold, *numbers]), dt=step)
        rows = system.simulate(None, times, measured=True, seed=seed)[-len(self.times) :]
        return pd.DataFrame(rows, columns=system.measured_).assign(t=self.times)


CASES = {
    "Robertson's stiff reactions": Case(
        "dA = (k2*B*C - k1*A)*dt; dB = (k1*A - k2*B*C - k3*B^2)*dt; dC = k3*B^2*dt\n"
        "A(0) = 1; B(0) = 0; C(0) = 0; a ~ lognormal(A, s); b ~ lognormal(B, s)",
        {"k1": 0.04, "k2": 1e4, "k3": 3e7, "s": 0.03},
        np.geomspace(1e-4, 1e4, 25),
    ),
    "an enzyme, in moles per litre": Case(
        "binding = on*S*(2e-7 - C) - off*C; dS/dt = -binding; dC/dt = binding - cat*C\n"
        "dP/dt = cat*C; S(0) = 1e-6; C(0) = 0; P(0) = 0; P ~ normal(P, s); C ~ normal(C, s)",
        {"on": 5e6, "off": 1, "cat": 0.5, "s": 4e-9},
        np.geomspace(0.02, 30, 30),
    ),
    "12 cycles of a spring, position only": Case(
        "dx/dt = v; dv/dt = -k*x - c*v; x ~ normal(x, s)",
        {"k": 1400, "c": 1.5, "s": 0.05},
        np.linspace(0, 2, 150),
        "x(0) = 1; v(0) = 20",
    ),
    "predator and prey": Case(
        "dx/dt = a*x - b*x*y; dy/dt = d*x*y - c*y; x ~ lognormal(x, s); y ~ lognormal(y, s)",
        {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024, "s": 0.2},
        np.linspace(0, 60, 61),
        "x(0) = 33; y(0) = 6",
    ),
    "weekly cases of an epidemic": Case(
        "dS/dt = -b*S*I/1e6; dE/dt = b*S*I/1e6 - E/5; dI/dt = E/5 - I/4; dC/dt = E/5\n"
        "S(0) = 1e6; E(0) = 0; C(0) = 0; cases ~ negbinomial(p*change(C), k)",
        {"b": 0.6, "p": 0.3, "k": 20},
        np.arange(7.0, 176, 7),
        "I(0) = 40",
    ),
    "a Hill rate": Case(
        "dx/dt = V*u^n/(K^n + u^n) - d*x; du/dt = -r*u; x(0) = 0; u(0) = 500\n"
        "x ~ normal(x, s); u ~ lognormal(u, 0.03)",
        {"V": 3e4, "n": 3, "K": 80, "d": 0.002, "r": 0.001, "s": 1e5},
        np.linspace(0, 4000, 40),
    ),
    "FitzHugh–Nagumo, voltage only": Case(
        "dv/dt = c*(v - v^3/3 + w); dw/dt = -(v - a + b*w)/c; v ~ normal(v, s)",
        {"a": 0.2, "b": 0.2, "c": 3, "s": 0.2},
        np.linspace(0, 40, 200),
        "v(0) = -1; w(0) = 1",
    ),
    "a square-root diffusion": Case(
        "dx = k*(m - x)*dt + s*sqrt(x)*dW1",
        {"k": 2, "m": 1, "s": 0.5},
        np.linspace(0, 100, 2001),
        "x(0) = 1",
    ),
}


def timed(text: str, *data: object, seed: int = 0, **named: object) -> tuple[HyperSINDy, float]:
    began = time.process_time()
    return HyperSINDy(known=text, seed=seed).fit(*data, **named), time.process_time() - began


def held(model: HyperSINDy, truth: dict[str, float]) -> list[bool]:
    spans = model.parameter_intervals()
    return [spans[name][0] <= value <= spans[name][1] for name, value in truth.items()]


def simulated(seeds: int) -> Iterator[Row]:
    yield ["model", "95% intervals that hold the truth", "warned", "CPU seconds"]
    for name, case in CASES.items():
        fits = [timed(case.text, case.recorded(s), t="t", seed=s) for s in range(seeds)]
        inside = [each for model, _ in fits for each in held(model, case.truth)]
        warned = sum(bool(model.warnings_) for model, _ in fits)
        seconds = figure(np.median([spent for _, spent in fits]))
        yield [name, f"{sum(inside)}/{len(inside)}", f"{warned}/{seeds}", seconds]


def saturating(seed: int, square: float) -> tuple[list[np.ndarray], np.ndarray]:
    rng, t = np.random.default_rng(seed), 0.15 * np.arange(40)
    system = HyperSINDy.from_text(f"dx/dt = -x/(0.5 + x) - {square}*x^2", dt=0.15)
    runs = system.simulate(np.arange(2.0, 11, 2)[:, None], t)
    return list(runs + 0.03 * runs.std() * rng.standard_normal(runs.shape)), t


def dots(seeds: int) -> Iterator[Row]:
    yield ["truth", "the right terms", "warned"]
    for square, terms in (0.05, {"x^2"}), (0.0, set()):
        right = warned = 0
        for seed in range(seeds):
            text = "dx/dt = -V*x/(K + x) + ..."
            model, _ = timed(text, *saturating(seed, square), seed=seed, feature_names=["x"])
            used = np.array(model.get_feature_names())[model.coefficients()[0] != 0]
            right += {name for name in used if "K" not in name} == terms
            warned += bool(model.warnings_)
        yield [f"−x/(0.5 + x) − {square} x²", f"{right}/{seeds}", f"{warned}/{seeds}"]


def coverage(seeds: int) -> Iterator[Row]:
    """Tables like the boarding school's, 20 for each seed."""
    rates = {"b": 2.331, "g": 0.888, "r": 0.558}
    case = Case(INFLUENZA, rates | {"k": 10}, np.arange(1.0, 15))
    text = INFLUENZA.replace(", k)", ")")
    inside = [
        held(timed(text, case.recorded(seed), t="t", seed=seed)[0], rates)
        for seed in range(20 * seeds)
    ]
    yield ["tables", *rates]
    yield [len(inside), *(f"{share:.1%}" for share in np.mean(inside, axis=0))]


def decays(seed: int) -> list[np.ndarray]:
    rng = np.random.default_rng(seed)
    curves = rng.uniform(1, 5, (20, 1, 1)) * np.exp(-0.002 * UNEVEN)[:, None]
    return list(curves * (1 + 0.1 * rng.standard_normal(curves.shape)))


def times(seeds: int) -> Iterator[Row]:
    """Twenty decays at seven uneven times, with nothing written."""
    right = 0
    for seed in range(2 * seeds):
        model = HyperSINDy(seed=seed).fit(decays(seed), [UNEVEN] * 20, feature_names=["x"])
        place = 0, model.get_feature_names().index("x")
        right += abs(model.coefficients()[place] + 0.002) < 3 * model.stderr_[place]
    yield ["runs", "the rate within 3 standard errors"]
    yield [2 * seeds, right]


def _tables(folder: Path) -> Iterator[tuple[str, str, pd.DataFrame, str]]:
    stat5 = (folder / "stat5.txt").read_text()
    texts = {"influenza": INFLUENZA.replace(", k)", ")"), "pinene": PINENE, "stat5": stat5}
    for name, text in texts.items():
        rows = pd.read_csv(folder / f"{name}.csv")
        yield name, text, rows, rows.columns[0]


def public(seeds: int, folder: Path) -> Iterator[Row]:
    yield ["table", "log-likelihood", "reached by", "constants", "CPU seconds, median and most"]
    for name, text, rows, clock in _tables(folder):
        fits = [timed(text, rows, t=clock, seed=seed) for seed in range(seeds)]
        best = max((model for model, _ in fits), key=lambda model: model.log_likelihood_)
        reached = sum(model.log_likelihood_ > best.log_likelihood_ - 0.07 for model, _ in fits)
        values = ", ".join(f"{name} {value:.4g}" for name, value in best.parameters_.items())
        seconds = ", ".join(map(figure, np.quantile([spent for _, spent in fits], [0.5, 1])))
        yield [name, f"{best.log_likelihood_:.2f}", f"{reached}/{seeds}", values, seconds]


def _by_scipy(known: Known, start: dict[str, float]) -> float:
    """Least squares in the constants' logarithms, on the roots of counts."""
    model, data, names = known.model, known.data, list(start)
    first = [model.starts[i].formula.value() for i in range(len(model.variables))]
    drifts = {each.variable: each.drift.text for each in known.read.equations}
    # As its users would write it: one plain Python function. The texts are this file's own.
    source = ", ".join(drifts[name] for name in model.variables).replace("^", "**")
    rates = eval(f"lambda t, {', '.join([*model.variables, *names])}: [{source}]", {"exp": np.exp})
    counted = np.array([channel.law.is_count for channel in model.channels])
    t = data.clock_times

    def misses(logs: np.ndarray) -> np.ndarray:
        values = np.exp(logs).tolist()
        states = solve_ivp(
            lambda now, x: rates(now, *x, *values), (0, t[-1]), first, "LSODA", t, rtol=1e-7
        ).y
        if states.shape[1] < len(t):
            return np.full(data.states.size, 1e6)
        named = {
            Key("constant", model.names.index(n)): v for n, v in zip(names, values, strict=True)
        }
        seen = model.readings(np.column_stack([states.T, t]), named)[0]
        return np.where(counted, np.abs(seen) ** 0.5 - data.states**0.5, seen - data.states).ravel()

    ends = np.log([model.ranges.get(name, (1e-12, 1e12)) for name in names]).T
    logs = np.clip(np.log(np.abs([*start.values()])), *ends)
    found = least_squares(misses, logs, bounds=ends, diff_step=1e-4, max_nfev=100)
    return found.cost


def scipy(seeds: int, folder: Path) -> Iterator[Row]:
    """The same starts, each followed to its end. Each side is held to its own best optimum."""
    yield ["table", "ms per start", "SciPy's", "ratio", "starts that reach the best", "SciPy's"]
    for name, text, rows, clock in _tables(folder):
        data = from_arrays(rows, clock, partial=True, named=names_in(text))
        known = stated(data, LibrarySpec(), Assumptions(known=text))
        problem = written_problem(known.model, known.read, known.data, known.allowed, known.forced)
        rng, spent, ours, theirs = np.random.default_rng(0), np.zeros(2), [], []
        descended(problem, drawn(problem, open_spreads(problem), rng), np.inf)  # loads the kernels
        for _ in range(seeds):
            start, began = drawn(problem, open_spreads(problem), rng, 1.0), time.process_time()
            ours.append(descended(problem.afresh(), start, np.inf).cost)
            between = time.process_time()
            named = {known.model.names[k.place]: start[k] for k in of_kind(start, "constant")}
            theirs.append(_by_scipy(known, {n: v for n, v in named.items() if n != "s"}))
            spent += between - began, time.process_time() - between
        reached = sum(np.less(ours, min(ours) + _SAME)), sum(np.less(theirs, 1.01 * min(theirs)))
        each = map(figure, (*(1000 * spent / seeds), spent[1] / spent[0]))
        yield [name, *each, *(f"{count}/{seeds}" for count in reached)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["simulated", "dots", "coverage", "times"])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    own = {part.__name__: part for part in (simulated, dots, coverage, times)}
    for name in options.parts:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if name in own:
                header, *rows = own[name](options.seeds)
            else:
                header, *rows = {"public": public, "scipy": scipy}[name](
                    options.seeds, options.folder
                )
        print(table(header, rows), flush=True)


if __name__ == "__main__":
    main()

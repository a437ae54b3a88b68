"""Clipped sensors, outliers, jumps and noise that dies at an edge. Name rows to run only those."""

import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from benchmarks.measured import fitted, main, scored
from benchmarks.recordings import Recording
from benchmarks.tables import table
from hypersindy import HyperSINDy

_PARTS = 10  # Euler steps per sample


def path(drift: Callable, kicks: np.ndarray, dt: float, start=0.0, low=-np.inf) -> np.ndarray:
    """Under `kicks` (rows · parts, variables), and never below `low`."""
    states, x = np.empty_like(kicks), start + np.zeros(kicks.shape[1])
    for k, kick in enumerate(kicks):
        states[k] = x
        x = np.maximum(x + dt / _PARTS * drift(x) + kick, low)
    return states[::_PARTS]


def kicks(rng, rows: int, dt: float, amplitudes, rate=0.0, sizes=None) -> np.ndarray:
    """Additive noise, and jumps of the last variable whose `sizes` come from (rng, count)."""
    noise = (
        np.sqrt(dt / _PARTS) * rng.standard_normal((rows * _PARTS, len(amplitudes))) * amplitudes
    )
    when = np.flatnonzero(rng.random(len(noise)) < rate * dt / _PARTS)
    noise[when, -1] += sizes(rng, len(when)) if rate else 0
    return noise


def sensed(x: np.ndarray, share: float, rng) -> np.ndarray:
    return x + share * x.std(axis=0) * rng.standard_normal(x.shape)


def both_signs(rng, count: int) -> np.ndarray:
    return rng.choice([-1.5, 1.5], count)


def _oscillator(s: np.ndarray) -> np.ndarray:
    return np.array([s[1], -s[0] - 0.3 * s[1]])


def capped(level: float, seed: int, rows: int = 2000) -> Recording:
    rng = np.random.default_rng(seed)
    x = sensed(path(_oscillator, kicks(rng, rows, 0.1, [0.5, 0.5]), 0.1), 0.02, rng)
    caps = np.quantile(x, level, axis=0)
    facts = {"clipped": {n: (None, cap) for n, cap in zip("xy", caps, strict=True) if level < 1}}
    truth = {("x", "y"): 1, ("y", "x"): -1, ("y", "y"): -0.3}
    return Recording(np.minimum(x, caps), 0.1, ["x", "y"], truth, facts=facts)


def floored(is_wall: bool, seed: int, rows: int = 2000) -> Recording:
    """dx = (1 − x) dt + 0.8 dW, which rests at 0.4 or is not read below it."""
    noise = kicks(np.random.default_rng(seed), rows, 0.1, [0.8])
    if is_wall:  # each sample's noise at once, so that the state is seen at the wall
        noise[_PARTS - 1 :: _PARTS] = noise.reshape(rows, _PARTS, 1).sum(axis=1)
        noise[np.arange(len(noise)) % _PARTS < _PARTS - 1] = 0
    x = np.maximum(path(lambda x: 1 - x, noise, 0.1, 1.0, 0.4 if is_wall else -np.inf), 0.4)
    facts = {"clipped": {} if is_wall else {"x": (0.4, None)}}
    return Recording(x, 0.1, ["x"], {("x", "1"): 1, ("x", "x"): -1}, facts=facts)


def wild(share: float, fixed: bool, seed: int, rows: int = 2000) -> Recording:
    """Wild readings are off by 5 spreads either way, or else by a Gaussian of that size."""
    rng = np.random.default_rng(seed)
    x = sensed(path(lambda x: x - x**3, kicks(rng, rows, 0.05, [0.7]), 0.05, 1.0), 0.05, rng)
    errors = rng.standard_normal(x.shape)
    x += 5 * x.std() * (rng.random(x.shape) < share) * (np.sign(errors) if fixed else errors)
    return Recording(x, 0.05, ["x"], {("x", "x"): 1, ("x", "x^3"): -1})


def jumping(share: float, seed: int, rows: int = 20_000) -> Recording:
    rng = np.random.default_rng(seed)
    x = path(np.negative, kicks(rng, rows, 0.05, [0.3], 0.2, lambda rng, count: 1.5), 0.05)
    facts = {"amplitude": 0.3, "jumps": {"x": {"rate": 0.2, "mean": 1.5}}}
    return Recording(sensed(x, share, rng), 0.05, ["x"], {("x", "x"): -1}, facts=facts)


def kicked(share: float, seed: int, rows: int = 2000) -> Recording:
    """The oscillator's position. Its velocity has 0.3 dW, and jumps of ±1.5 at a rate of 0.2."""
    rng = np.random.default_rng(seed)
    x = path(_oscillator, kicks(rng, rows, 0.1, [0, 0.3], 0.2, both_signs), 0.1)[:, :1]
    truth = {("x", "x_dot"): 1, ("x_dot", "x"): -1, ("x_dot", "x_dot"): -0.3}
    return Recording(sensed(x, share, rng), 0.1, ["x"], truth, facts={"jumps": {"x_dot": {}}})


def bounded(seed: int, rows: int = 40_000, parts: int = 4) -> Recording:
    """dx = −0.8 x dt + √(0.6 (1 − x²)) dW, by Euler steps in `parts` of a sample."""
    x, states, h = 0.0, [], 0.02 / parts
    for kick in np.random.default_rng(seed).standard_normal(rows * parts).tolist():
        states.append(x)
        x = min(max(x - 0.8 * x * h + (0.6 * (1 - x * x) * h) ** 0.5 * kick, -1.0), 1.0)
    facts = {"variance": lambda x: 0.6 * (1 - x**2)}
    return Recording(np.c_[states[::parts]], 0.02, ["x"], {("x", "x"): -0.8}, facts=facts)


ROWS: dict[str, Callable[[int], Recording]] = {
    "uncapped": partial(capped, 1.0),
    "capped": partial(capped, 0.9),
    "floor": partial(floored, False),
    "wall": partial(floored, True),
    "tame": partial(wild, 0.0, True),
    "wild": partial(wild, 0.01, True),
    "wild_gaussian": partial(wild, 0.01, False),
    "jumps": partial(jumping, 0.0),
    "jumps_5": partial(jumping, 0.05),
    "kicked": partial(kicked, 0.0),
    "kicked_2": partial(kicked, 0.02),
    "bounded": bounded,
}


def step_tails(x: np.ndarray) -> np.ndarray:
    """The 99.9% quantile of the size of a step of `x` (..., times, 1), and of its change."""
    return np.array([np.quantile(np.abs(np.diff(x, n, axis=-2)), 0.999) for n in (1, 2)])


def judged(recording: Recording, model: HyperSINDy, truth: Callable[[], np.ndarray]) -> dict:
    facts = recording.facts
    record = scored(recording, model)
    record["limits"] = model.clipped_ == facts.get("clipped", {})
    record["jumps"] = model.jumps_.keys() == facts.get("jumps", {}).keys()
    if sizes := facts.get("jumps", {}).get("x"):
        found = model.jumps_.get("x", dict.fromkeys(sizes, 0))
        misses = [abs(found[name] / value - 1) for name, value in sizes.items()]
        record["miss"] = max(*misses, record.get("worst", 1), record.get("process", 1))
    elif "jumps" in facts:
        t = recording.dt * np.arange(2200)
        made = model.simulate(recording.x[0], t, n_paths=50, seed=0, measured=True)[:, 200:]
        record["miss"], record["bend"] = np.abs(step_tails(made) / truth() - 1)
    elif "variance" in facts:
        x = np.quantile(recording.x, np.linspace(0.005, 0.995, 199))
        record["miss"] = np.abs(
            model.diffusion(x[:, None]).ravel() / facts["variance"](x) - 1
        ).max()
    return record


def report(names: list[str], seeds: int, verbose: bool) -> None:
    rows = []
    for name in names:
        runs = []
        truth = cache(lambda name=name: step_tails(ROWS[name](10**6, rows=50_000).x))
        for seed in range(seeds):
            recording, start = ROWS[name](seed), time.process_time()
            model, seconds = fitted(recording), time.process_time() - start
            runs.append(judged(recording, model, truth) | {"seconds": seconds})
            if verbose:
                print(
                    f"{name} {seed} {runs[-1]}",
                    *model.equations(),
                    *model.warnings_,
                    sep="\n",
                    flush=True,
                )
        counts = (sum(run[key] for run in runs) for key in ("exact", "limits", "jumps"))
        misses = (sorted(run[key] for run in runs if key in run) for key in ("miss", "bend"))
        rows.append(
            [
                name,
                *(f"{count}/{seeds}" for count in counts),
                *(" ".join(f"{100 * miss:.0f}" for miss in each) for each in misses),
                f"{np.median([run['seconds'] for run in runs]):.1f}",
            ]
        )
    header = ["data", "exact terms", "right limits", "jumps where true"]
    print(table([*header, "worst miss, %", "of a step's change, %", "CPU s"], rows))


if __name__ == "__main__":
    main(ROWS, report, __doc__)

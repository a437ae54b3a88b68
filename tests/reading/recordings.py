"""Small recordings whose right reading is known."""

import re
import shlex

import numpy as np
import pandas as pd

DT = 0.05


def walk(rows=60, seed=0, variables=2):
    """A path that moves little between samples, printed exactly by four decimals."""
    rng = np.random.default_rng(seed)
    start = rng.uniform(-2, 2, variables)
    return np.round(start + np.cumsum(rng.normal(0, 0.05, (rows, variables)), axis=0), 4)


def frame(rows=60, seed=0):
    x, y = walk(rows, seed).T
    return pd.DataFrame({"time": np.round(np.arange(rows) * DT, 2), "x": x, "y": y})


def runs(data):
    return np.split(data.points, data.starts[1:])


def assert_runs(data, expected, dt=DT):
    """`data` holds just these evenly sampled runs, in any order."""
    assert sorted(run.tolist() for run in runs(data)) == sorted(run.tolist() for run in expected)
    assert data.dt == dt
    rows = data.rows_with(0, 1)
    np.testing.assert_allclose(data.times[rows + 1] - data.times[rows], dt, rtol=1e-9)


def assert_identical(a, b):
    for name in ("points", "times", "starts"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    assert (a.dt, a.variables, a.inputs) == (b.dt, b.variables, b.inputs)


def lines(*columns, separator=",", form="{:.4f}"):
    """The rows of a text table. NaN is an empty cell."""
    cells = [
        [c if isinstance(c, str) else form.format(c) if c == c else "" for c in column]
        for column in columns
    ]
    return "".join(separator.join(row) + "\n" for row in zip(*cells, strict=True))


def offered(message):
    """The overrides that a refusal lists, each as the keywords that a pasted line would give."""
    rows = [re.split(r"\s{2,}", line.strip())[0] for line in str(message).splitlines()[1:]]
    return [typed(shlex.split(row)) for row in rows]


def typed(words):
    """Overrides under `system`, parsed as the command line does."""
    from hydra.core.override_parser.overrides_parser import OverridesParser

    parsed = OverridesParser.create().parse_overrides(list(words))
    return {word.key_or_group.removeprefix("system."): word.value() for word in parsed}

"""How well the auto recipe learns a parameter's law: `python -m benchmarks.laws [SEEDS]`.

Lorenz at σ = 5, with ρ drawn from each law in turn. The figure is the Wasserstein distance between
the true and the fitted law of ρ, in units of σ. It includes the errors of the mean and the spread.
`centred` leaves out that of the mean, which the moment fit alone sets.
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.cases import Case, paper_case
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.model.spec import LibrarySpec
from hypersindy.recipes.fitting import fit
from hypersindy.settings import AutoSettings
from hypersindy.systems.definitions import LAWS

SIGMA = 5.0
_DRAWS = 200_000


def law_case(law: str, seed: int) -> Case:
    parameters = {
        "omega": {"mean": 10, "std": SIGMA},
        "rho": {"mean": 28, "std": SIGMA, "law": law},
        "beta": {"mean": 8 / 3, "std": SIGMA},
    }
    return paper_case("lorenz", SIGMA, seed, parameters=parameters)


def distance(found: Model, truth: Model, centred: bool = False) -> float:
    gaps = (_sorted_rho(found) - _sorted_rho(truth)) / SIGMA
    return float(np.abs(gaps - centred * gaps.mean()).mean())


def _sorted_rho(ode: Model) -> np.ndarray:
    term = ode.library.names.index("x")
    sources = ode.law.sample(_DRAWS, np.random.default_rng(0))
    return np.sort(ode.mean[1, term] + sources @ ode.loadings[:, 1, term])


def measure(seeds: Iterable[int], laws: Sequence[str] = LAWS) -> list[dict[str, Any]]:
    """A row per law and seed: the distance with the hypernetwork `on` and `off`, and the epochs."""
    rows = []
    for seed in seeds:
        for law in laws:
            case = law_case(law, seed)
            result = fit(case.data, LibrarySpec(), AutoSettings(), seed=seed)
            ode = result.model.ode
            # The hypernetwork changes nothing but the law, so this is the fit without it.
            plain = replace(ode, law=IndependentSources.gaussian(len(ode.loadings)))
            rows.append(
                {
                    "law": law,
                    "seed": seed,
                    "on": distance(ode, case.truth),
                    "off": distance(plain, case.truth),
                    "centred": distance(ode, case.truth, centred=True),
                    "learned": sum(shape is not None for shape in ode.law.shapes),
                    "epochs": len(result.history["epoch"]),
                }
            )
    return rows


def main(seeds: int = 10) -> None:
    print("| law | hypernetwork on (worst seed) | centred (worst seed) | off | epochs |")
    print("|---|---|---|---|---|")
    for law in LAWS:
        rows = measure(range(seeds), [law])
        on, centred, off, epochs = (
            np.array([row[key] for row in rows]) for key in ("on", "centred", "off", "epochs")
        )
        print(
            f"| {law} | {on.mean():.3f} ({on.max():.3f}) | {centred.mean():.3f} "
            f"({centred.max():.3f}) | {off.mean():.3f} | {epochs.mean():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""The auto recipe and PySINDy on systems that nobody here chose."""

import argparse
from functools import partial
from itertools import product

import numpy as np

from benchmarks.auto_checks import by_recipe
from benchmarks.cases import Case
from benchmarks.dysts_data import recordings
from benchmarks.rivals.esindy import fit_esindy
from benchmarks.store import Record, Store
from hypersindy.systems.metrics import score

THRESHOLDS = (0.1, 0.5, 0.05, 0.01)


def wrong(result: Record) -> int:
    return result["missed_terms"] + result["extra_terms"]


def ours(case: Case) -> Record:
    model = by_recipe(case.data)
    return {**score(model.ode, case.truth), "hidden": model.hidden, "warnings": model.warnings}


def pysindy(case: Case) -> Record:
    """The first exact setting, or else the best: only someone who knew the truth could pick it."""
    results = []
    for derivative, threshold in product(("central4", "central2"), THRESHOLDS):
        found = fit_esindy(case.data, case.truth.library, threshold, derivative)
        results.append(score(found, case.truth))
        if not wrong(results[-1]):
            break
    return min(results, key=lambda result: (wrong(result), result["mean_error"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--alone", action="store_true", help="leave PySINDy out")
    options = parser.parse_args()
    seed, store = options.seed, Store()
    systems = recordings(store, seed)
    results = {}
    for name, case in systems.items():
        if case:
            job = f"dysts/pysindy/{name}_{seed}"
            peer = None if options.alone else store.once(job, partial(pysindy, case))
            results[name] = (ours(case), peer)
        else:
            print(f"{name} left its attractor in every draw, and counts as a failure.")
    methods = ["auto recipe"] + ["PySINDy, best setting per system"] * (not options.alone)
    for column, method in enumerate(methods):
        found = [pair[column] for pair in results.values()]
        print(
            f"{method}: exact terms on {sum(not wrong(result) for result in found)} of "
            f"{len(systems)}, median mean error {np.median([r['mean_error'] for r in found]):.4f}"
        )
    warned = [bool(own["warnings"]) for own, _ in results.values() if not wrong(own)]
    print(f"Exact fits that carried a warning: {sum(warned)} of {len(warned)}")
    print(f"Fits with a hidden variable: {sum(bool(own['hidden']) for own, _ in results.values())}")
    print("| failure | missed | extra | mean error | PySINDy's wrong terms | warnings |")
    for name, (own, peer) in results.items():
        if wrong(own):
            openings = "; ".join(text.split(":")[0].split(" for ")[0] for text in own["warnings"])
            print(
                f"| {name} | {own['missed_terms']} | {own['extra_terms']} | "
                f"{own['mean_error']:.3f} | {wrong(peer) if peer else '–'} | {openings or 'none'} |"
            )


if __name__ == "__main__":
    main()

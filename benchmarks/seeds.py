"""How often the paper's recipe finds exactly the true terms, as `system=NAME noise=σ` runs it."""

from benchmarks.fits import Run
from benchmarks.store import Store
from benchmarks.table1 import CELLS
from benchmarks.tables import parser_for, table, with_spread


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10))
    options = parser.parse_args()
    store, rows = Store(run=not options.show), []
    for name, noise in CELLS:
        runs = (Run("central4", name, noise, seed).errors(store) for seed in options.seeds)
        if done := list(filter(None, runs)):
            whole = [run for run in done if not run["missed_terms"]]
            exact = [run for run in whole if not run["extra_terms"]]
            counts = (len(each) for each in (done, whole, exact))
            rows.append([f"{name} {noise}", *counts, with_spread(done, "mean_error")])
    print(table(["defaults", "runs", "with all true terms", "and no other", "mean error"], rows))


if __name__ == "__main__":
    main()

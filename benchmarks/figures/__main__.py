"""Draw the paper's figures, fitting the models that are not yet in the store.

Stop it at any time; run it again to resume.
"""

from pathlib import Path

from benchmarks.figures import attractors, lorenz96, lotka_volterra
from benchmarks.figures.drawing import Unfinished, save
from benchmarks.fits import PAPER_METHODS, Run
from benchmarks.store import FOLDER, Store
from benchmarks.table1 import PAPER
from benchmarks.tables import average, figure, parser_for, table
from hypersindy.settings import PaperSettings

_USUAL = PaperSettings.derivative
FIGURES = {
    "2": {"figure2": attractors.figure2},
    "3": {"figure3": lotka_volterra.figure3},
    "4": {"figure4": lorenz96.figure4},
    "galleries": {"gallery": attractors.gallery, "gallery-lorenz96": lorenz96.gallery},
}
SYSTEMS = {
    "2": ("Lorenz and Rössler", attractors.ROWS),
    "3": ("Lotka–Volterra", [("lotka_volterra", 1)]),
    "4": ("Lorenz-96", [("lorenz96", 10)]),
}


def _errors(store: Store, recipe: str, choice: str) -> str:
    """The errors of the models in a figure, beside the paper's where it gives any."""
    title, cells = SYSTEMS[choice]
    published = [key for key in PAPER if cells[0] in PAPER[key]]
    rows = []
    for name, noise in cells:
        record = Run(recipe, name, noise).errors(store) or {}
        errors = (figure(average([record], key)) for key in PAPER)
        terms = record["missed_terms"], record["extra_terms"]
        paper = (PAPER[key][name, noise][0][0] for key in published)
        rows.append([f"{name} {noise}", *errors, *terms, *paper])
    header = [title, *PAPER, "missed terms", "extra terms", *(f"paper: {k}" for k in published)]
    return table([words.replace("_", " ") for words in header], rows)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("figure", nargs="?", choices=FIGURES, help="by default all")
    parser.add_argument("--recipe", choices=(*PAPER_METHODS, "diffusion", "auto"), default=_USUAL)
    parser.add_argument("--output", type=Path, default=FOLDER / "figures")
    options = parser.parse_args()
    if options.recipe == "diffusion" and options.figure != "3":
        parser.error("only Figure 3 has a diffusion preset")
    store, recipe = Store(run=not options.show), options.recipe
    suffix = "" if recipe == _USUAL else f"-{recipe}"
    for choice in [options.figure] if options.figure else FIGURES:
        try:
            for name, draw in FIGURES[choice].items():
                save(draw(store, recipe), options.output / f"paper-{name}{suffix}.png")
            if choice in SYSTEMS:
                print(_errors(store, recipe, choice))
            if choice == "3":
                print(lotka_volterra.errors(store))
        except Unfinished as fit:
            print(f"The job {fit} is not finished. Run without --show.")


if __name__ == "__main__":
    main()

"""Run one of the paper's baselines on the data that `train.py` would fit, with the same errors.

python -m benchmarks.baselines esindy lorenz --noise 5 --seed 0
python -m benchmarks.baselines stochastic_sindy lotka_volterra
python -m benchmarks.baselines stochastic_sindy recording.csv --dt 0.01
"""

import argparse
from collections.abc import Sequence

from benchmarks.cases import paper_case
from benchmarks.rivals.esindy import fit_esindy
from benchmarks.rivals.stochastic_sindy import fit_stochastic_sindy
from hypersindy.data.derivatives import STENCILS
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.output.printing import describe
from hypersindy.reading.files import read_recording
from hypersindy.settings import load_preset, nearest_preset
from hypersindy.systems.metrics import score

SYSTEMS = ("lorenz", "rossler", "lotka_volterra", "lorenz96")


def _run(options: argparse.Namespace) -> None:
    if options.seed < 0:
        raise InputError(f"The seed must be 0 or more, not {options.seed}.")
    if options.data in SYSTEMS:
        case = paper_case(options.data, options.noise, options.seed)
        data, truth = case.data, case.truth
        constant = load_preset(str(nearest_preset(options.data, options.noise))).constant
    else:
        data, truth, constant = read_recording(options.data, dt=options.dt), None, True
    library = LibrarySpec(options.degree, constant).build(data.variables, data.inputs)
    if options.method == "esindy":
        derivative = options.derivative
        ode = fit_esindy(data, library, options.threshold, derivative, seed=options.seed)
    else:
        derivative, ode = "forward", fit_stochastic_sindy(data, library)
    print(describe(FittedModel(ode, options.method, derivative), truth))
    if truth:
        print()
        for name, value in score(ode, truth).items():
            print(name, "undefined" if value is None else f"{value:.3g}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("method", choices=("esindy", "stochastic_sindy"))
    parser.add_argument("data", help=f"{', '.join(SYSTEMS)} or a file")
    parser.add_argument("--noise", type=float, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--dt", type=float, help="a file's step")
    parser.add_argument("--degree", type=int, default=3)
    parser.add_argument("--threshold", type=float, default=0.1, help="E-SINDy's")
    parser.add_argument("--derivative", choices=STENCILS, default="central4", help="E-SINDy's")
    try:
        _run(parser.parse_args(arguments))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()

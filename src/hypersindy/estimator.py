"""`HyperSINDy`, the estimator. Whatever is slow to import is imported where it is used."""

import inspect
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics import arguments
from hypersindy.dynamics.forecast import QUANTILES, forecast
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.dynamics.simulation import blow_ups, simulate
from hypersindy.errors import InputError
from hypersindy.evaluation.determination import r_squared
from hypersindy.output import printing
from hypersindy.output.saving import load_model, save_model
from hypersindy.settings import AutoSettings, PaperSettings, load_preset
from hypersindy.terms.spec import LibrarySpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hypersindy.output.export.symbolic import SymbolicSDE
    from hypersindy.output.export.torch_sde import TorchSDE

Seed = int | np.random.Generator | None
_RECIPES: dict[str, type[AutoSettings | PaperSettings]] = {
    "auto": AutoSettings,
    "paper": PaperSettings,
}


class HyperSINDy:
    """Finds a sparse stochastic equation, ẋ = Θ(x) · Ξ with Ξ redrawn every step.

    Args:
        recipe: "auto", which needs no tuning, or "paper".
        degree: The highest degree of the monomials.
        seed: Of the fit, and of the draws that are given no seed of their own.
        constant: Whether 1 is a term. By default it is, unless the preset says otherwise.
        frequencies: Adds sines and cosines of up to this multiple of each variable and input.
        expressions: More terms, such as "x / (0.5 + x)". They are parsed, never run as code.
        forbid, force: For a variable, the terms that its equation must lack or hold.
        derivative: The difference scheme. By default the recipe's.
        preset: A row of the paper's hyperparameters, such as "lorenz_1".
        settings: Changes to the recipe's settings, such as {"epochs": 200}.
        progress: Whether `fit` shows a progress bar.

    Attributes:
        variables_, inputs_: Their names.
        dt_: The data's step.
        std_: How much each coefficient fluctuates from step to step, (variables, terms).
        stderr_: How well each mean is known, (variables, terms). None for the paper's recipe.
        sensor_noise_: The sensor's standard deviation per variable, or None if none was found.
        derivative_: The scheme that was used.
        continuous_: Whether time flows between samples. If not, one Euler step joins them.
        notes_: What was understood and decided.
        warnings_: Reasons to doubt the result, each with what to try.
        history_: The training curves by name. Empty after `load`.
    """

    def __init__(
        self,
        recipe: str = "auto",
        degree: int = LibrarySpec.degree,
        seed: int = 0,
        *,
        constant: bool | None = None,
        frequencies: int = LibrarySpec.frequencies,
        expressions: Sequence[str] | None = None,
        forbid: Mapping[str, Sequence[str]] | None = None,
        force: Mapping[str, Sequence[str]] | None = None,
        derivative: str | None = None,
        preset: str | None = None,
        settings: Mapping[str, Any] | None = None,
        progress: bool = False,
    ) -> None:
        self.recipe = recipe
        self.degree = degree
        self.seed = seed
        self.constant = constant
        self.frequencies = frequencies
        self.expressions = expressions
        self.forbid = forbid
        self.force = force
        self.derivative = derivative
        self.preset = preset
        self.settings = settings
        self.progress = progress

    def fit(
        self,
        x: Any,
        t: Any = None,
        x_dot: Any = None,
        u: Any = None,
        feature_names: Sequence[str] | None = None,
    ) -> Self:
        """Fit `x`: an array (samples, variables), a DataFrame, or a list of trajectories.

        `t` is the step, the samples' times, or a DataFrame's column. The measured derivatives
        `x_dot` and the inputs `u` have a row per sample. A row with NaN is a gap.
        """
        from hypersindy.reading.in_memory import from_arrays
        from hypersindy.recipes.fitting import RunOptions, fit, rows_to_fit

        library, recipe = self._plan()
        data = rows_to_fit(from_arrays(x, t, x_dot, u, feature_names), recipe)
        run = RunOptions(progress=True) if self.progress else None
        found = fit(data, library, recipe, derivative=self.derivative, seed=self.seed, run=run)
        notes = tuple(dict.fromkeys(data.notes + found.model.notes))
        return self._adopt(replace(found.model, notes=notes), data, found.history)

    def print(self, precision: int = 4) -> None:
        """Print the equations, their coefficients, the noise's laws and any warnings."""
        print(printing.describe(self._fitted(), None, arguments.whole("precision", precision)))
        for doubt in self.warnings_:
            print(f"\nWarning: {printing.printable(doubt)}")

    def equations(self, precision: int = 4) -> list[str]:
        """Each variable's right-hand side, noise included."""
        return printing.right_sides(self._fitted().ode, arguments.whole("precision", precision))

    def get_feature_names(self) -> list[str]:
        """The library's terms, in the order of the coefficients' columns."""
        return self._fitted().ode.library.names

    def coefficients(self) -> Array:
        """The means, (variables, terms). A dropped term is exactly 0."""
        return self._fitted().ode.mean.copy()

    def sample_coefficients(self, n_samples: int = 1, *, seed: Seed = None) -> Array:
        """Draws of one step's coefficients, (n_samples, variables, terms)."""
        count = arguments.whole("n_samples", n_samples)
        return self._fitted().ode.sample_coefficients(count, self._random(seed))

    def predict(self, x: Any, u: Any = None) -> Array | list[Array]:
        """The mean derivative at `x`. A list of trajectories gives a list."""
        if not arguments.is_several(self._fitted().ode, x):
            return self.drift(x, u)
        if u is not None and (not hasattr(u, "__len__") or len(u) != len(x)):
            raise InputError(f"u must be a list of {len(x)}, one for each trajectory in x.")
        return [self.drift(run, None if u is None else u[k]) for k, run in enumerate(x)]

    def drift(self, x: Any, u: Any = None) -> Array:
        """f in dx = f dt + g dW, at the states `x` (..., variables) and in their shape."""
        ode = self._fitted().ode
        return ode.drift(arguments.points(ode, x, u))

    def diffusion(self, x: Any, u: Any = None) -> Array:
        """g gᵀ, the increments' covariance per unit time, (..., variables, variables)."""
        ode = self._fitted().ode
        return ode.diffusion(arguments.points(ode, x, u))

    def score(self, x: Any, t: Any = None, x_dot: Any = None, u: Any = None) -> float:
        """R² of the derivatives. Noise keeps even the true equation below 1."""
        return r_squared(self._fitted(), self._recording(x, t, x_dot, u)[0])

    def simulate(
        self,
        x0: Any,
        t: Any,
        u: Any = None,
        *,
        n_paths: int | None = None,
        noise: bool = True,
        step: float | None = None,
        seed: Seed = None,
    ) -> Array:
        """Paths from `x0` at the times `t`, as (n_paths, len(t), variables).

        Without `n_paths`, one start gives (len(t), variables) and several give a path each.
        `u` is a function of time, or samples at `t`. With `noise=False` the paths follow the mean
        equation. Steps are at most `step` long, by default `dt_`. A path that blows up is NaN
        from then on, and a warning counts such paths.
        """
        ode, times = self._fitted().ode, arguments.times(t)
        starts = arguments.starts(ode, x0, n_paths, len(times))
        paths = simulate(
            ode,
            np.atleast_2d(starts),
            times,
            self._random(seed) if noise else None,
            step=None if step is None else arguments.positive("step", step),
            inputs=arguments.input_function(ode, u, times),
        )
        _report_blow_ups(paths.blown_up, "Each is NaN from then on.")
        return paths.states if starts.ndim == 2 else paths.states[0]

    def forecast(
        self,
        x0: Any,
        t: Any,
        u: Any = None,
        *,
        quantiles: Sequence[float] = QUANTILES,
        n_paths: int = 1000,
        seed: Seed = None,
    ) -> Array:
        """Quantiles of what will be measured after `x0`, as (quantiles, len(t), variables)."""
        model, times = self._fitted(), arguments.times(t)
        if arguments.columns("x0", x0, self.variables_).size != len(self.variables_):
            raise InputError(
                f"x0 has the shape {np.shape(x0)}, but expected ({len(self.variables_)},)."
            )
        starts = arguments.starts(model.ode, x0, arguments.whole("n_paths", n_paths), len(times))
        found = forecast(
            model.ode,
            starts[0],
            times,
            self._random(seed),
            n_paths=n_paths,
            quantiles=arguments.quantiles(quantiles),
            inputs=arguments.input_function(model.ode, u, times),
            sensor_noise=model.sensor_noise,
        )
        _report_blow_ups(found.blown_up, "The bands hold only the others, and may be too narrow.")
        return found.bands

    def infer_noise(
        self, x: Any, t: Any = None, x_dot: Any = None, u: Any = None
    ) -> Array | list[Array]:
        """The encoder's estimate of the latent noise, (samples, latents), a row for each of `x`.

        The latents are the printed sources w for the auto recipe, and z for the paper's. A row
        that has no derivative is NaN. A list of trajectories gives a list.
        """
        model = self._fitted()
        data, rows, lengths, several = self._recording(x, t, x_dot, u)
        from hypersindy.recipes.inference import infer_noise

        found = infer_noise(model, data)
        noise = np.full((sum(lengths), found.shape[1]), np.nan)
        noise[rows] = found
        return np.split(noise, np.cumsum(lengths)[:-1]) if several else noise

    def figures(self, x: Any = None, t: Any = None, u: Any = None) -> dict[str, "Figure"]:
        """The report's pictures by name, of the fitted data or of the recording `x`."""
        from hypersindy.report.figures import make_figures

        return make_figures(self._fitted(), self._shown(x, t, u), self.history_, seed=self.seed)

    def report(
        self, folder: str | os.PathLike[str], x: Any = None, t: Any = None, u: Any = None
    ) -> Path:
        """Write `report.html` and `figures/` into `folder`, and return the page's path."""
        from hypersindy.report.page import write_report

        model, data, place = self._fitted(), self._shown(x, t, u), Path(folder).expanduser()
        written = write_report(place, model, data, history=self.history_, seed=self.seed)
        for failure in written.failures:
            warnings.warn(failure, stacklevel=2)
        return place / "report.html"

    def to_latex(self, precision: int = 4) -> str:
        """The printed equations as an `aligned` block for math mode."""
        from hypersindy.output.export.latex import to_latex

        return to_latex(self._fitted().ode, arguments.whole("precision", precision))

    def to_sympy(self) -> "SymbolicSDE":
        """The Itô equation's `variables`, `inputs`, `drift`, `amplitudes` and `diffusion`."""
        from hypersindy.output.export.symbolic import to_sympy

        return to_sympy(self._exported())

    def to_numpy(self) -> str:
        """The source of a module that needs only NumPy: `drift`, `diffusion` and `simulate`."""
        from hypersindy.output.export.numpy_source import to_numpy

        return to_numpy(self._exported())

    def to_torchsde(self, u: Any = None, t: Any = None) -> "TorchSDE":
        """A module for `torchsde.sdeint`. `u` is a function of time, or samples at `t`."""
        from hypersindy.output.export.torch_sde import TorchSDE

        ode = self._exported()
        return TorchSDE(ode, arguments.input_function(ode, u, t))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one safetensors file. A failure leaves the old file whole."""
        save_model(self._fitted(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A model from its file or its run's folder, with parameters that would fit it again."""
        model = load_model(path)
        stored = model.settings
        defaults = asdict(_RECIPES[model.recipe]()) if model.recipe in _RECIPES else {}
        changed = {
            name: stored[name]
            for name, usual in defaults.items()
            if stored.get(name, usual) != usual
        }
        given = stored.get("library", {}) | stored
        given |= {"recipe": model.recipe, "settings": changed or None}
        known = {name: given[name] for name in cls._defaults() if name in given}
        return cls(**known)._adopt(model, None, {})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments, for the next `fit`."""
        known = self._defaults()
        for name in params.keys() - known.keys():
            raise InputError(f"Unknown parameter {name!r}. Choose from {', '.join(known)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        given = {name: repr(value) for name, value in self.get_params().items()}
        changed = [
            f"{n}={given[n]}" for n, usual in self._defaults().items() if given[n] != repr(usual)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _repr_latex_(self) -> str | None:
        if not hasattr(self, "_model"):
            return None
        doubts = rf"\text{{Warnings: {len(self.warnings_)}. See print().}}"
        return f"$${self.to_latex()}$$" + (f"\n$${doubts}$$" if self.warnings_ else "")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {name: entry.default for name, entry in inspect.signature(cls).parameters.items()}

    def _plan(self) -> tuple[LibrarySpec, AutoSettings | PaperSettings]:
        """The parameters, laid over the preset and that over the defaults."""
        if self.recipe not in tuple(_RECIPES):
            raise InputError(f"Unknown recipe {self.recipe!r}. Choose 'auto' or 'paper'.")
        recipe, constant = _RECIPES[self.recipe](), LibrarySpec.constant
        if self.preset is not None:
            if self.recipe != "paper":
                raise InputError("A preset is a row of the paper's recipe. Add recipe='paper'.")
            row = load_preset(self.preset)
            recipe, constant = row.recipe, row.constant
        changes, known = self.settings or {}, asdict(recipe)
        if not isinstance(changes, Mapping) or not changes.keys() <= known.keys():
            raise InputError(
                f"settings is {changes!r}, but the {self.recipe} recipe takes a dictionary with "
                f"any of {', '.join(known)}."
            )
        library = LibrarySpec(
            self.degree,
            constant if self.constant is None else self.constant,
            self.frequencies,
            () if self.expressions is None else self.expressions,
            self.forbid or {},
            self.force or {},
        )
        return library, replace(recipe, **changes)

    def _adopt(
        self, model: FittedModel, data: Trajectories | None, history: dict[str, list[float]]
    ) -> Self:
        ode = model.ode
        self._model, self._data = model, data
        self._rng = np.random.default_rng(self.seed)
        self.variables_, self.inputs_ = list(ode.variables), list(ode.library.inputs)
        self.dt_, self.continuous_, self.derivative_ = ode.dt, ode.continuous, model.derivative
        self.std_ = ode.std.copy()
        self.stderr_ = None if model.stderr is None else model.stderr.copy()
        self.sensor_noise_ = None if model.sensor_noise is None else model.sensor_noise.copy()
        self.notes_, self.warnings_ = list(model.notes), list(model.warnings)
        self.history_ = history
        return self

    def _fitted(self) -> FittedModel:
        if hasattr(self, "_model"):
            return self._model
        # Whoever catches scikit-learn's error has imported it, so the others need not.
        theirs = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", AttributeError)
        raise type("NotFittedError", (InputError, theirs), {})(
            "This HyperSINDy is not fitted yet. Call fit(x, t) or HyperSINDy.load(path) first."
        )

    def _random(self, seed: Seed) -> np.random.Generator:
        if seed is None or isinstance(seed, np.random.Generator):
            return seed or self._rng
        return np.random.default_rng(arguments.whole("seed", seed, least=0))

    def _recording(
        self, x: Any, t: Any, x_dot: Any, u: Any
    ) -> tuple[Trajectories, Array, list[int], bool]:
        from hypersindy.reading.matching import recording_for

        return recording_for(self._fitted().ode, x, t, x_dot, u)

    def _shown(self, x: Any, t: Any, u: Any) -> Trajectories:
        if x is not None:
            return self._recording(x, t, None, u)[0]
        if self._data is None:
            raise InputError("A model file holds no data. Give a recording as x, to compare with.")
        return self._data

    def _exported(self) -> RandomODE:
        ode = self._fitted().ode
        if not ode.law.is_gaussian:
            warnings.warn(
                "This model's noise is not Gaussian. The export keeps its mean and covariance, and "
                "loses its skewness, tails and peaks; simulate and save keep them.",
                stacklevel=3,
            )
        return ode


def _report_blow_ups(blown_up: Array, consequence: str) -> None:
    if blown_up.any():
        warnings.warn(f"{blow_ups(blown_up)} {consequence}", RuntimeWarning, stacklevel=3)

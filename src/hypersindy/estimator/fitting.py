"""The estimator itself: how it comes by a model."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics import arguments
from hypersindy.estimator.exports import Exports
from hypersindy.estimator.paths import Paths
from hypersindy.estimator.predictions import Predictions
from hypersindy.language.reader import names_in
from hypersindy.model.fitted import FittedModel
from hypersindy.model.written import complete_model
from hypersindy.output.saving import load_model


class HyperSINDy(Predictions, Paths, Exports):
    """Finds a sparse stochastic equation, ẋ = Θ(x) · Ξ with Ξ redrawn every step.

    Args:
        recipe: "auto", which needs no tuning, or "paper".
        degree: The highest degree of the monomials.
        seed: Of the fit, and of the draws that are given no seed of their own.
        constant: Whether 1 is a term. By default it is, unless the preset says otherwise.
        frequencies: Adds sines and cosines of up to this multiple of each variable and input.
        expressions: More terms, such as "x / (0.5 + x)". They are parsed, never run as code.
        forbid, force: For a variable, the terms that its equation must lack or hold.
        derivative: The difference scheme, or "filter". By default the recipe's.
        preset: A row of the paper's hyperparameters, such as "lorenz_1".
        settings: Changes to the recipe's settings, such as {"epochs": 200}.
        progress: Whether `fit` shows a progress bar.
        exposure: The share of a step over which the sensor averages, as a camera does.
        hidden: The hidden variables to try: "auto", "none", "inertia" or "memory".
        periods: Seasons, in the units of time, such as [12].
        delays: The dead time of inputs by name. Those that are not named are found from the data.
        bounds: By variable, the range that paths never leave, such as {"x": (0, None)}.
        angles: The variables that wrap, such as ["theta"] or {"theta": "degrees"}. "auto" finds
            them, and "none" takes none.
        clipped: By column, the range past which the sensor only reports its limit, such as
            {"x": (None, 5.0)}. "auto" finds readings that pile up, and "none" takes all as read.
        jumps: "auto" adds jumps where the data have them, and "none" never does.
        conserve: Totals that drift and noise leave unchanged, such as ["S + I + R"].
        parameters: The values that constants start from. Those in `known` need none.
        known: Equations as text, whole or in part, such as "dx/dt = -k*x + ...".
        varies: The constants that differ between trials: "auto", "none", or their names.
        order: Of each measured variable's equation, from 1 to 6. By default it is found.

    Attributes:
        variables_, measured_, inputs_: Their names. Hidden variables come last in `variables_`.
        delays_, periods_: Each input's dead time by name, and the seasons.
        parameters_, parameters_stderr_: The named constants, and how well each is known.
        varying_: The standard deviation between trials of each constant that varies.
        trials_, trials_stderr_: Those constants in each trial, and how well they are known.
        log_likelihood_: Of the measurements, in their units. None unless the filter fitted them.
        poles_: With inputs, the complex poles of the model as linearised over the data, or None.
        skill_: How the forecasts compare with an autoregression's, or None if that was not tried.
        angles_: The range of each variable that wraps.
        couplings_: The share of each equation's drift (rows) that depends on each variable.
        dt_: The data's step.
        std_: How much each coefficient fluctuates from step to step, (variables, terms).
        stderr_: How well each mean is known, (variables, terms). None for the paper's recipe.
        sensor_noise_: The sensor's standard deviation per measured variable, or None.
        derivative_: The scheme that was used.
        continuous_: Whether time flows between samples. If not, one Euler step joins them.
        notes_: What was understood and decided.
        warnings_: Reasons to doubt the result, each with what to try.
        history_: The training curves by name. Empty after `load`.
    """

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
        `x_dot` and the inputs `u` have a row per sample. NaN marks what was not measured.
        """
        from hypersindy.reading.in_memory import from_arrays
        from hypersindy.recipes.fitting import RunOptions, fit, rows_to_fit

        library, recipe, derivative = self._plan()
        assumptions = self._assumptions()
        named = None if self.known is None else names_in(self.known)
        data = from_arrays(x, t, x_dot, u, feature_names, self.recipe == "auto", named)
        data = rows_to_fit(data, recipe, library, assumptions)
        run = RunOptions(progress=True) if self.progress else None
        found = fit(
            data,
            library,
            recipe,
            derivative=derivative,
            seed=self.seed,
            assumptions=assumptions,
            run=run,
        )
        notes = tuple(dict.fromkeys(data.notes + found.model.notes))
        return self._adopt(replace(found.model, notes=notes), data, found.history)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A model from its file or its run's folder, with parameters that would fit it again."""
        return cls.from_model(load_model(path))

    @classmethod
    def from_text(cls, text: str, dt: float | None = None) -> Self:
        """A model to simulate or forecast with, from equations that have no blanks.

        `dt` is the step between samples. A text with the line `dt = euler(0.01)` needs none.
        """
        ode = complete_model(text, None if dt is None else arguments.positive("dt", dt))
        scheme = "filter" if ode.continuous else "forward"
        return cls.from_model(FittedModel(ode, "auto", scheme))

    @classmethod
    def from_model(
        cls,
        model: FittedModel,
        data: Trajectories | None = None,
        history: dict[str, list[float]] | None = None,
    ) -> Self:
        """The estimator around a `model` that was fitted elsewhere, perhaps to `data`."""
        return cls._like(model)._adopt(model, data, history or {})

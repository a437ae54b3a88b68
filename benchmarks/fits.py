"""Our recipes and the baselines on the paper's systems, each fitted once and kept."""

import shutil
from dataclasses import dataclass, replace

from benchmarks.cases import Case, paper_system, recorded
from benchmarks.oracle import oracle
from benchmarks.rivals.esindy import fit_esindy
from benchmarks.rivals.stochastic_sindy import fit_stochastic_sindy
from benchmarks.store import Record, Store
from hypersindy.data.derivatives import STENCILS
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.model.spec import LibrarySpec
from hypersindy.output.saving import load_model, save_model
from hypersindy.recipes.fitting import RunOptions, fit
from hypersindy.settings import AutoSettings, PaperSettings, load_preset, nearest_preset
from hypersindy.systems.definitions import System
from hypersindy.systems.metrics import score

# The paper's recipe goes by the name of its derivative. "literal" is central4 with the paper's own
# thresholding, and "diffusion" takes the system's preset of that name.
PAPER_METHODS = ("literal", "central4", "forward")


@dataclass(frozen=True)
class Run:
    """One fit. `method` is a paper method, diffusion, auto, esindy, stochastic_sindy or oracle.

    With `for_table`, the paper's recipe takes the hyperparameters that it gives for Table 1.
    """

    method: str
    name: str
    noise: int
    seed: int = 0
    for_table: bool = False

    @property
    def system(self) -> System:
        return paper_system(self.name, self.noise)

    @property
    def preset(self) -> str:
        """Where the paper's two rows for a system agree, one fit serves both."""
        if self.method == "diffusion":
            return f"{self.name}_diffusion"
        main = str(nearest_preset(self.name, self.noise))
        own = str(nearest_preset(f"{self.name}_rmse", self.noise)) if self.for_table else main
        return main if load_preset(own) == load_preset(main) else own

    @property
    def derivative(self) -> str:
        """Of the paper's recipe."""
        named = self.method if self.method in STENCILS else load_preset(self.preset).derivative
        return named or PaperSettings.derivative

    @property
    def key(self) -> str:
        case = self.preset if self.method in PAPER_METHODS else f"{self.name}_{self.noise}"
        return f"fits/{self.method}/{case}/{self.seed}"

    def errors(self, store: Store) -> Record | None:
        return store.once(self.key, lambda: self._job(store))

    def ode(self, store: Store) -> Model | None:
        if self.errors(store) is None:
            return None
        return load_model(store.path(self.key, ".safetensors")).ode

    def _job(self, store: Store) -> Record:
        case = recorded(self.system, self.seed)
        checkpoints = store.path(self.key, ".checkpoints")
        model = self._fit(case, RunOptions(checkpoints, resume=True, checkpoint_seconds=30))
        save_model(model, store.path(self.key, ".safetensors"))
        shutil.rmtree(checkpoints, ignore_errors=True)
        return score(model.ode, case.truth)

    def _fit(self, case: Case, run: RunOptions) -> FittedModel:
        data, preset = case.data, load_preset(self.preset)
        if self.method == "auto":
            return fit(data, LibrarySpec(), AutoSettings(), seed=self.seed).model
        spec = LibrarySpec(constant=preset.constant)
        if self.method in (*PAPER_METHODS, "diffusion"):
            rule = {"threshold_patience": 0} if self.method == "literal" else {}
            options = {"derivative": self.derivative, "seed": self.seed, "run": run}
            return fit(data, spec, replace(preset.recipe, **rule), **options).model
        library = spec.build(data.variables)
        if self.method == "esindy":
            ode = fit_esindy(data, library, derivative="central4", seed=self.seed)
            return FittedModel(ode, self.method, "central4")
        if self.method == "stochastic_sindy":
            return FittedModel(fit_stochastic_sindy(data, library), self.method, "forward")
        return FittedModel(oracle(case), "oracle", "forward")


def finished(store: Store, run: Run, seeds: int) -> list[Record]:
    """The errors of `run` with each of the first `seeds` seeds, as far as the store has them."""
    records = (replace(run, seed=seed).errors(store) for seed in range(seeds))
    return [record for record in records if record]

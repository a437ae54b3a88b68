"""The LightningModule, the DataModule and the callbacks.

They are imported on first use, since Lightning takes seconds to load and most fits need none of it.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hypersindy.training.callbacks.coefficients import CoefficientMonitor
    from hypersindy.training.callbacks.schedules import BetaSpike, BetaWarmup, L0Spike, Schedule
    from hypersindy.training.callbacks.thresholding import Thresholding
    from hypersindy.training.datamodule import ExamplesDataModule, TrajectoryDataModule
    from hypersindy.training.module import HyperSINDyModule

__all__ = [
    "BetaSpike",
    "BetaWarmup",
    "CoefficientMonitor",
    "ExamplesDataModule",
    "HyperSINDyModule",
    "L0Spike",
    "Schedule",
    "Thresholding",
    "TrajectoryDataModule",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    homes = ("module", "datamodule", "callbacks.schedules")
    modules = (vars(importlib.import_module(f"{__name__}.{home}")) for home in homes)
    return next(module[name] for module in modules if name in module)


def __dir__() -> list[str]:
    return __all__

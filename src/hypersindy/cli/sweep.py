"""What happens once per sweep: guarding its folder, keeping its command, setting up a launcher."""

import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from hypersindy.cli.arguments import key_of, literal, split
from hypersindy.cli.config import check_switch
from hypersindy.cli.crew import Crew
from hypersindy.cli.folder import STATUS, RunFolder, read_record, write_json
from hypersindy.errors import InputError

if TYPE_CHECKING:
    from hypersindy.cli.slurm import Queue

RECORD = "sweep.json"
_GPUS, _COMMANDS_GPUS = "CUDA_VISIBLE_DEVICES", "HYPERSINDY_VISIBLE_DEVICES"


class SweepKeeper(Callback):
    """Guards a sweep's folder, and tells the command where it is and what SLURM has of it."""

    folder: ClassVar[Path | None] = None
    queue: ClassVar["Queue | None"] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        launcher, sweeper = config.hydra.runtime.choices["hydra/launcher"], config.hydra.sweeper
        folder = Path(config.hydra.sweep.dir).absolute()
        try:
            _leave_it_to_the_lead(config, launcher)
            if launcher == "submitit_slurm":
                SweepKeeper.queue = _queue(folder)
            _begin(config, folder)
            if sweeper.get("storage"):
                from hypersindy.cli.search import prepare_storage

                prepare_storage(config, folder)
        except (InputError, OSError) as error:
            # Hydra turns a callback's exception into a warning, and goes on.
            raise SystemExit(f"Error: {error}") from None
        SweepKeeper.folder = folder
        if launcher == "submitit_local":
            os.environ[_COMMANDS_GPUS] = os.environ.get(_GPUS, "all")
            if sweeper.get("max_batch_size", 0) is None:
                sweeper.max_batch_size = _cores()  # submitit would start every job at once


def restore_gpus(launcher: Any) -> None:
    """submitit_local shows a job GPUs 0 to `gpus_per_node` − 1, and so by default none."""
    if os.environ.get("SUBMITIT_EXECUTOR") != "local":
        return
    visible, wanted = os.environ.get(_COMMANDS_GPUS, "all"), launcher.get("gpus_per_node")
    if visible != "all":
        os.environ[_GPUS] = ",".join(visible.split(",")[:wanted])
    elif wanted is None:
        os.environ.pop(_GPUS, None)


def arguments_to_resume(folder: Path) -> list[str]:
    """The sweep's own command line. This also moves to the folder where it was typed."""
    record, target = read_record(folder / RECORD), folder.absolute()
    if os.path.isdir(record["cwd"]):
        os.chdir(record["cwd"])
    overrides, flags = split(record["arguments"])
    return [*overrides, f"hydra.sweep.dir={literal(str(target))}", *flags]


def _leave_it_to_the_lead(config: DictConfig, launcher: str) -> None:
    """Where srun or torchrun has started the command once for each rank, one runs the sweep."""
    if launcher.startswith("submitit"):
        return  # these devices are those of the tasks that it will start
    devices, num_nodes = (
        OmegaConf.select(config, f"trainer.{key}", default=1, throw_on_resolution_failure=False)
        for key in ("devices", "num_nodes")
    )
    crew = Crew.meet(devices, num_nodes) if isinstance(num_nodes, int) else None
    if crew is not None and not crew.leads:
        from hypersindy.cli.ranks import follow

        raise SystemExit(follow(crew))
    if crew is not None and launcher != "basic":
        raise InputError(
            f"The ranks that srun or torchrun started train one job at a time. "
            f"Leave out hydra/launcher={launcher}."
        )


def _queue(folder: Path) -> "Queue":
    from hypersindy.cli.slurm import Queue, arrays

    if not shutil.which("sbatch"):
        raise InputError(
            "hydra/launcher=submitit_slurm needs SLURM, and there is no sbatch on the PATH. "
            "On one machine, use submitit_local or joblib."
        )
    queue = Queue(folder)
    if jobs := queue.live():
        raise InputError(
            f"SLURM still has jobs of the sweep in {folder}. "
            f"Wait for them, or run: scancel {' '.join(arrays(jobs))}"
        )
    queue.take_over()
    return queue


def _begin(config: DictConfig, folder: Path) -> None:
    typed: Any = OmegaConf.to_container(config.hydra.overrides.task)
    swept = [word for word in typed if key_of(word) != "overwrite"]
    check_switch("overwrite", config.overwrite)
    if config.overwrite:
        for status in folder.rglob(STATUS) if (folder / RECORD).exists() else ():
            job = RunFolder(status.parent)
            with job.locked():
                job.clear()
    elif (folder / RECORD).exists() and read_record(folder / RECORD)["overrides"] != swept:
        raise InputError(
            f"{folder} holds another sweep. Choose another folder, or add overwrite=true."
        )
    folder.mkdir(parents=True, exist_ok=True)
    arguments = [w for w in sys.argv[1:] if key_of(w) not in ("overwrite", "hydra.sweep.dir")]
    write_json(
        folder / RECORD,
        {"format": 1, "cwd": os.getcwd(), "arguments": arguments, "overrides": swept},
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1

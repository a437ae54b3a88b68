"""Who is rank 0, and so owns the run's folder: the one place that asks Lightning's environments.

Lightning is imported only where the process's variables show a launcher, since most fits have none.
"""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hypersindy.errors import InputError

if TYPE_CHECKING:
    from lightning.pytorch.plugins.environments import ClusterEnvironment

_TORCHRUN = ("RANK", "LOCAL_RANK", "WORLD_SIZE")
# Lightning's own launcher, nodes that are started by hand, MPI and LSF.
_OTHER_SIGNS = ("LOCAL_RANK", "NODE_RANK", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "JSM_NAMESPACE_SIZE")


@dataclass(frozen=True)
class Place:
    """This program's place among the copies of it that were started for one training.

    Attributes:
        variables: The environment in which a child process takes that place.
    """

    rank: int
    size: int
    address: str
    port: int
    variables: dict[str, str]


def alone(devices: Any, num_nodes: Any) -> bool:
    """A job on one device is no rank, even among a launcher's tasks."""
    return num_nodes == 1 and _count(devices) == 1


def is_main(devices: Any, num_nodes: int) -> bool:
    if alone(devices, num_nodes) or not _launched():
        return True
    cluster = environment(devices, num_nodes)
    if _knows_its_ranks(cluster):
        return cluster.global_rank() == 0
    return cluster.node_rank() == cluster.local_rank() == 0


def place(devices: Any, num_nodes: int) -> Place | None:
    """None if this is the only copy, and Lightning is to start any other ranks."""
    if alone(devices, num_nodes) or not (_launched() or num_nodes != 1):
        return None
    cluster = environment(devices, num_nodes)
    local, node = cluster.local_rank(), cluster.node_rank()
    if _knows_its_ranks(cluster):
        rank, size = cluster.global_rank(), cluster.world_size()
    elif cluster.creates_processes_externally:
        each = _count(devices) or 1
        rank, size = node * each + local, num_nodes * each
    else:
        rank, size = node, num_nodes
    if size == 1:
        return None
    variables = {"MASTER_ADDR": cluster.main_address, "GROUP_RANK": str(node)}
    if cluster.creates_processes_externally:
        variables |= dict(zip(_TORCHRUN, map(str, (rank, local, size)), strict=True))
    return Place(rank, size, cluster.main_address, cluster.main_port, variables)


def environment(devices: Any, num_nodes: int) -> "ClusterEnvironment":
    """Lightning's environment, or an `InputError` where the ranks would wait for one in vain."""
    from lightning.pytorch.plugins import environments as kinds

    if alone(devices, num_nodes):
        return kinds.LightningEnvironment()
    cluster: ClusterEnvironment
    if all(name in os.environ for name in _TORCHRUN):  # first, since it may run inside SLURM
        cluster = kinds.TorchElasticEnvironment()
    elif _srun_tasks() > 1:
        cluster = _slurm(num_nodes)
    elif kinds.LSFEnvironment.detect():
        cluster = kinds.LSFEnvironment()
    elif "NODE_RANK" not in os.environ and kinds.MPIEnvironment.detect():
        cluster = kinds.MPIEnvironment()
    elif num_nodes == 1 or {"MASTER_ADDR", "MASTER_PORT"} <= os.environ.keys():
        return kinds.LightningEnvironment()
    else:
        raise InputError(
            f"trainer.num_nodes={num_nodes} needs srun with one task for each device, torchrun, "
            "or MASTER_ADDR, MASTER_PORT and NODE_RANK on each node."
        )
    size = cluster.world_size()
    if size != num_nodes * (_count(devices) or size // num_nodes):
        raise InputError(
            f"{size} task{'s were' if size > 1 else ' was'} started, but trainer.devices={devices} "
            f"and trainer.num_nodes={num_nodes}. Start one task for each device."
        )
    return cluster


def tasks_per_node(cluster: "ClusterEnvironment", num_nodes: int) -> int | None:
    """How many ranks a launcher has started on each node, if one has."""
    return cluster.world_size() // num_nodes if _knows_its_ranks(cluster) else None


def is_spare_task(devices: Any, num_nodes: Any) -> bool:
    """Whether submitit has started this copy of a job that needs only the first.

    On one machine the first starts the other ranks, as it does without submitit.
    """
    executor = os.environ.get("SUBMITIT_EXECUTOR")
    if executor == "local":
        return os.environ.get("SUBMITIT_LOCAL_GLOBALID", "0") != "0"
    lone = alone(devices, num_nodes)
    return executor == "slurm" and lone and os.environ.get("SLURM_PROCID", "0") != "0"


@contextlib.contextmanager
def own_rank(devices: Any, num_nodes: int) -> Iterator[None]:
    """Have Lightning's loggers agree with `is_main`. By themselves they go by SLURM_PROCID."""
    from lightning.pytorch.utilities import rank_zero_only

    marker: Any = rank_zero_only
    before = marker.rank
    marker.rank = 0 if is_main(devices, num_nodes) else before or 1
    try:
        yield
    finally:
        marker.rank = before


def _count(devices: Any) -> int | None:
    """None for `auto`, which stands for as many as there are."""
    if isinstance(devices, Sequence) and not isinstance(devices, str):
        return len(devices)
    return devices if isinstance(devices, int) and devices > 0 else None


def _launched() -> bool:
    return _srun_tasks() > 1 or any(name in os.environ for name in _OTHER_SIGNS)


def _knows_its_ranks(cluster: "ClusterEnvironment") -> bool:
    """Lightning's default environment learns its rank only from the Trainer."""
    from lightning.pytorch.plugins.environments import LightningEnvironment

    return not isinstance(cluster, LightningEnvironment)


def _srun_tasks() -> int:
    """The copies of this program. SLURM_NTASKS alone may only say what a job has reserved."""
    variables = os.environ
    if "SLURM_PTY_PORT" in variables or variables.get("SLURM_JOB_NAME") == "interactive":
        return 1  # only the first task has the terminal
    if variables.get("SUBMITIT_EXECUTOR") == "local":
        return 1
    if "SLURM_STEP_NUM_TASKS" in variables:
        return int(variables["SLURM_STEP_NUM_TASKS"])
    in_the_batch_script = "SLURM_TASKS_PER_NODE" in variables
    return 1 if in_the_batch_script else int(variables.get("SLURM_NTASKS", "1"))


def _slurm(num_nodes: int) -> "ClusterEnvironment":
    """Lightning reads the job's layout, so it is told that of this step."""
    from lightning.pytorch.plugins.environments import SLURMEnvironment

    variables = os.environ
    if layout := variables.get("SLURM_STEP_TASKS_PER_NODE"):  # such as 4, 4(x2) or 3,1
        even = re.fullmatch(r"\d+(?:\(x(\d+)\))?", layout)
        if not even or int(even[1] or 1) != num_nodes:
            raise InputError(
                f"srun has put {layout} tasks on its nodes, but trainer.num_nodes={num_nodes}. "
                f"Ask SLURM for --nodes={num_nodes} and --ntasks-per-node, or change num_nodes."
            )
    variables["SLURM_NTASKS_PER_NODE"] = str(_srun_tasks() // num_nodes)
    if nodes := variables.get("SLURM_STEP_NODELIST"):
        variables.setdefault("MASTER_ADDR", SLURMEnvironment.resolve_root_node_address(nodes))
    # Steps of one job may run side by side, and Lightning's port depends on the job alone.
    job, step = (int(variables.get(name, "0")) for name in ("SLURM_JOB_ID", "SLURM_STEP_ID"))
    variables.setdefault("MASTER_PORT", str(15_000 + (job + 997 * step) % 10_000))
    # The batch script or submitit requeues a job, and it carries on from its own checkpoint.
    with warnings.catch_warnings(action="ignore"):  # in a job named bash, that srun is not used
        return SLURMEnvironment(auto_requeue=False)

"""The copies of one command that srun or torchrun has started, acting as one.

Only the first, the lead, runs the sweep, judges a folder and reports. The others train on what it
sends them, and end with its exit code. They talk through torch's key-value store.
"""

import contextlib
import os
import pickle
import socket
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import Any, ClassVar

from hypersindy.cli.arguments import key_of
from hypersindy.errors import InputError
from hypersindy.training import cluster

PAUSE = 0.1  # seconds between two looks
_PATIENCE = timedelta(minutes=10)  # for the slowest node to import torch
_SILENT_LOOKS = 600  # counted, not timed: SLURM may suspend a job


class Crew:
    """Jobs are numbered by `turn`. A job's keys are its `order`, each rank's `end`, and `over`."""

    current: ClassVar["Crew | None"] = None

    def __init__(self, place: cluster.Place) -> None:
        from torch.distributed import PrefixStore, TCPStore

        self.place, self.turn = place, 0
        self.others = range(1, place.size)
        self.beats = dict.fromkeys(self.others, (0, 0))
        hosted = os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True"
        with _in_contact(f"Not all {place.size} ranks met at {place.address}:{place.port}"):
            store = TCPStore(
                place.address, place.port, place.size, self.leads and not hosted, _PATIENCE
            )
            # torchrun's own store outlives a command.
            restart = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
            visit = store.add(f"hypersindy/{restart}/{place.rank}", 1)
            self.store = PrefixStore(f"hypersindy/{restart}/{visit}/", store)

    @classmethod
    def meet(cls, devices: Any, num_nodes: int) -> "Crew | None":
        """The crew, if a launcher has started one for these devices."""
        place = cluster.place(devices, num_nodes)
        if place is None or cls.current is not None:
            return cls.current
        crew = cls.current = cls(place)
        typed = sorted(word for word in sys.argv[1:] if not key_of(word).startswith("hydra."))
        crew.put(f"typed/{place.rank}", typed)
        for rank in crew.others if crew.leads else ():
            if unlike := set(crew.get(f"typed/{rank}")) ^ set(typed):
                raise InputError(
                    f"Ranks 0 and {rank} of one training were given different settings: "
                    f"{', '.join(sorted(unlike))}. For independent runs, use trainer.devices=1."
                )
        return crew

    @classmethod
    def dismiss(cls, code: int) -> None:
        """The lead sends the others home with this exit code, and keeps the store up till then."""
        crew, cls.current = cls.current, None
        if crew is None or not crew.leads:
            return
        with contextlib.suppress(InputError, KeyboardInterrupt):
            crew.put("dismissed", code)
            for _ in range(round(5 / PAUSE)):
                if all(crew.has(f"gone/{rank}") for rank in crew.others):
                    break
                time.sleep(PAUSE)

    @property
    def leads(self) -> bool:
        return self.place.rank == 0

    def put(self, key: str, value: Any) -> None:
        with _in_contact():
            self.store.set(key, pickle.dumps(value))  # type: ignore[arg-type]

    def has(self, key: str) -> bool:
        with _in_contact():
            return self.store.check([key])

    def get(self, key: str) -> Any:
        with _in_contact():
            return pickle.loads(self.store.get(key))

    def beat(self) -> None:
        with _in_contact():
            self.store.add(f"beat/{self.place.rank}", 1)

    def ends(self) -> dict[int, Any]:
        """How this turn's job ended, for the other ranks on which it has. None is success."""
        found = {}
        for rank in self.others:
            if self.has(key := f"{self.turn}/end/{rank}"):
                found[rank] = self.get(key)
            elif self._silent(rank):
                found[rank] = InputError("It no longer answers. Its task was killed.")
        return found

    def _silent(self, rank: int) -> bool:
        with _in_contact():
            now = self.store.add(f"beat/{rank}", 0)
        before, looks = self.beats[rank]
        self.beats[rank] = (now, looks + 1 if now == before else 0)
        return self.beats[rank][1] > _SILENT_LOOKS


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def _in_contact(problem: str = "Lost contact with rank 0") -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise InputError(f"{problem} ({str(error).splitlines()[0]}).") from None

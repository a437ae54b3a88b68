"""One rank's process: `python -m hypersindy.cli.cluster.worker EXCHANGE`, started by `ranks`.

It reads its job from that folder, and leaves there how it ended.
"""

import os
import pickle
import re
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from types import FrameType

from hypersindy.atomic import write_atomically
from hypersindy.cli.explain import MENDABLE, explain
from hypersindy.cli.terminal import accept_any_text, leave, signal_of
from hypersindy.errors import InputError
from hypersindy.training.options import Interrupted

_STOPS = (signal.SIGINT, signal.SIGTERM)
_LOST_PEER = re.compile(r"Connection (closed|reset)|Broken pipe|^Dist(Network|Store)Error")


def _be_a_rank(exchange: Path) -> None:
    accept_any_text()
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    failure: BaseException | None = None
    try:
        for number in _STOPS:
            signal.signal(number, _interrupt_once)
        if "SUBMITIT_EXECUTOR" in os.environ:  # its jobs outlive SIGTERM, to be requeued
            signal.signal(signal.SIGTERM, lambda *_: None)
        from hypersindy.cli.runs.job import run_job

        run_job(pickle.loads((exchange / "job").read_bytes()), (exchange / "begun").touch)
    except KeyboardInterrupt as stop:
        failure = Interrupted(signal_of(stop), None)
    except MENDABLE as error:
        failure = InputError(explain(error))
    except Exception as error:
        if _LOST_PEER.search(explain(error)):
            failure = ConnectionError(
                "A training process has gone, perhaps killed for lack of memory. "
                "Carry on with resume=RUN_DIR."
            )
        else:
            failure = RuntimeError(explain(error))
            failure.add_note(traceback.format_exc())
    _ignore_stops()
    if failure is not None:
        write_atomically(exchange / f"error-{time.time_ns()}-{os.getpid()}", pickle.dumps(failure))


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    """SLURM signals every process of a task, and the command passes its own signal on."""
    _ignore_stops()
    raise Interrupted(number, None)


def _ignore_stops() -> None:
    for number in _STOPS:
        signal.signal(number, signal.SIG_IGN)


def _end_with_the_command() -> None:
    """Standard input is a pipe from the command, so it closes even if that gets SIGKILL."""
    os.read(0, 1)
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


if __name__ == "__main__":
    _be_a_rank(Path(sys.argv[1]))
    # On any other code Lightning kills rank 0, which may still be saving. The command fails for us.
    leave(0)

"""Callbacks that the tests add by `_target_`, to stop a job at a known point."""

import os
import signal
import time
from pathlib import Path

from lightning.pytorch import Callback


class Dawdle(Callback):
    """From epoch 5 on, the run can't end soon unless there is a file named `hurry`."""

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch >= 5 and not Path("hurry").exists():
            Path("dawdling").touch()
            time.sleep(1)


class Trip(Callback):
    """Rank 1 fails in epoch 2: by an error, or as if it had been killed for lack of memory."""

    def __init__(self, how):
        self.how = how

    def on_train_epoch_start(self, trainer, module):
        if trainer.global_rank == 1 and trainer.current_epoch == 2:
            if self.how == "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.how == "error":
                raise ZeroDivisionError("rank 1 tripped")

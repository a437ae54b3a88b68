"""Fits with each recipe on two ranks, and has each write down what it saw: `two_ranks FOLDER`."""

import os
import pickle
import signal
import sys
from dataclasses import replace
from pathlib import Path

from hypersindy.recipes.fitting import RunOptions, fit
from hypersindy.training.module import HyperSINDyModule
from hypersindy.training.options import Interrupted
from tests.training.small import BRIEF, BRIEF_AUTO, LINEAR, RECOVERING, decay, oscillator

folder, seen, stop_at = Path(sys.argv[1]), {}, []
usual_step = HyperSINDyModule.training_step


def watched_step(self, batch, batch_idx):
    if "rank" not in seen:
        seen.update(rank=self.global_rank, rows=batch.target[:, 0].tolist())
        same_rows = batch._make(part.new_ones(part.shape) for part in batch)
        seen["loss on the same rows"] = usual_step(self, same_rows, batch_idx).item()
    if self.global_rank == 1 and stop_at == [self.global_step]:
        os.kill(os.getpid(), signal.SIGTERM)
    return usual_step(self, batch, batch_idx)


HyperSINDyModule.training_step = watched_step
held_out = oscillator().data.between(0, 300)
run = RunOptions(devices=2, strategy="ddp")
seen["paper"] = fit(decay().data, LINEAR, RECOVERING, derivative="forward", run=run)
seen["auto"] = fit(oscillator("exponential").data, LINEAR, BRIEF_AUTO, run=run)
seen["unbroken"] = fit(oscillator().data, LINEAR, BRIEF, held_out=held_out, run=run)
run = replace(run, checkpoints=folder, resume=True)
stop_at.append(35)
try:
    fit(oscillator().data, LINEAR, BRIEF, held_out=held_out, run=run)
except Interrupted as stop:
    seen["signal"] = stop.signal
seen["resumed"] = fit(oscillator().data, LINEAR, BRIEF, held_out=held_out, run=run)
(folder / f"rank{seen['rank']}").write_bytes(pickle.dumps(seen))

"""What to tell the user of a fit, in plain words. The checks themselves are in `checks`."""

import json
import re
import shlex

import numpy as np

from hypersindy.checks import changes, inputs, memory, noise_size, sampling, structure
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.other_forms import other_forms_warning
from hypersindy.checks.paths import paths_warning
from hypersindy.checks.periods import find_period
from hypersindy.checks.totals import constant_totals
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel


def diagnose(model: FittedModel, residuals: Residuals, data: Trajectories) -> list[str]:
    """Reasons to doubt `model`, each with what to try. A well-specified fit gets none."""
    with np.errstate(all="ignore"):
        evidence = left = Evidence.of(model, residuals, data)
        # Under feedback an input can cancel any of the state's terms, at any size and any lag.
        feedback = inputs.feedback_warning(evidence)
        found = [sampling.setting_warning(evidence), feedback or sampling.coarse_warning(evidence)]
        # A cause that is found is taken out of the residuals, so that no other gets the blame.
        if period := find_period(left):
            left = left.without(period.explained)
        if change := changes.find_change(left):
            left = left.without(change.explained)
        found += [cause.warning for cause in (period, change) if cause]
        found.append(None if feedback else inputs.dead_time_warning(left))
        if model.derivative != "smooth":  # whose residuals are smooth, whatever their cause
            found.append(memory.memory_warning(left) or memory.fleeting_hidden_warning(left))
            found.append(memory.scheme_warning(left))
        if not (period or change):
            found += [
                structure.structure_warning(left),
                other_forms_warning(left),
                noise_size.noise_change_warning(left) or noise_size.noise_size_warning(left),
            ]
        found += [
            sampling.outlier_warning(evidence),
            paths_warning(evidence),
            sampling.scarcity_warning(evidence),
        ]
    return [warning for warning in found if warning]


def observations(model: FittedModel, data: Trajectories) -> list[str]:
    """Notes on what the data show and the user could put to use."""
    if model.settings.get("library", {}).get("conserve"):
        return []
    with np.errstate(all="ignore"):
        totals = constant_totals(data)
    if not totals:
        return []
    # Without spaces, so that the screen does not wrap what is to be pasted.
    tight = [re.sub(r"(`[^`]*`)| ", r"\1", total) for total in totals]
    listed = json.dumps(tight, ensure_ascii=False, separators=(",", ":"))
    return [
        f"The data hold {' and '.join(totals)} constant. If that is a law of the system, add "
        f"{shlex.quote(f'library.conserve={listed}')} (in Python, conserve={listed}), "
        "and the equations will keep it exactly."
    ]

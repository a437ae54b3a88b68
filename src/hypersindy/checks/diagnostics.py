"""All the checks of a fit, in the order in which one cause is kept from passing for another."""

import numpy as np

from hypersindy.checks import inputs, memory, noise_size, sampling, structure
from hypersindy.checks.changes import check_change
from hypersindy.checks.couplings import check_common_driver
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.paths import check_paths
from hypersindy.checks.periods import check_period
from hypersindy.checks.tails import check_jumps
from hypersindy.findings import Finding


@np.errstate(all="ignore")
def diagnose(evidence: Evidence, simulating: bool = True) -> list[Finding]:
    """Reasons not to trust the model, each with what to try. A well-specified fit gets none."""
    # Under feedback an input can cancel any of the state's terms, at any size and any lag.
    feedback = inputs.check_feedback(evidence)
    found = [sampling.check_setting(evidence), feedback or sampling.check_coarse(evidence)]
    left = evidence
    for check in (check_period, check_change):
        if cause := check(left):  # it is taken out of the residuals, so that no other is blamed
            found.append(cause)
            left = left.without(cause)
    described = evidence.model.by_free_run  # its warning says that it is not the truth
    found.append(None if feedback or described else inputs.check_dead_time(left))
    # The residuals of smooth data are smooth, whatever their cause.
    if evidence.model.derivative != "smooth" and not described:
        lasting = memory.check_memory(left) or memory.check_fast_hidden(left)
        found.append(lasting or (memory.check_level(left) if left is evidence else None))
        found += [memory.check_scheme(left), memory.check_own_levels(left)]
    if left is evidence and not described:
        found += [
            structure.check_structure(left),
            structure.check_other_forms(left),
            noise_size.check_noise_change(left) or noise_size.check_noise_size(left),
        ]
    found += [
        _unfitted_jumps(evidence) or sampling.check_outliers(evidence),
        check_paths(evidence.model, evidence.data, inputs.is_fed_back(evidence))
        if simulating
        else None,
        sampling.check_scarcity(evidence),
        check_common_driver(evidence),
    ]
    return [finding for finding in found if finding]


def _unfitted_jumps(evidence: Evidence) -> Finding | None:
    """Only where a setting kept them from being tried."""
    settings = evidence.model.settings
    is_free = settings.get("derivative", "auto") in ("auto", "filter") and "jumps" not in settings
    return None if is_free else check_jumps(evidence)

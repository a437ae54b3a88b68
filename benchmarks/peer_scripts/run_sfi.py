"""Fit with StochasticForceInference, in its own environment: `run_sfi.py DATA SETTINGS RESULT`."""

import json
import sys

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)  # cubic terms are too ill-conditioned for float32

import SFI  # noqa: E402
from SFI.bases import monomials_up_to  # noqa: E402


def collection(data):
    """The runs as one track with a masked frame between them, which SFI compiles only once."""
    points, gaps = data["points"], data["starts"][1:]
    mask = np.insert(np.ones(len(points), dtype=bool), gaps, False)
    points = np.insert(points, gaps, 0.0, axis=0)
    return SFI.TrajectoryCollection.from_arrays(X=points, dt=float(data["dt"]), mask=mask)


def main(data_path, settings_text, result_path):
    data, settings = np.load(data_path), json.loads(settings_text)
    variables, dt = data["points"].shape[1], float(data["dt"])
    inertia = settings.get("order") == 2
    basis = monomials_up_to(settings["degree"], dim=variables, include_v=inertia, rank="vector")
    kind = SFI.UnderdampedLangevinInference if inertia else SFI.OverdampedLangevinInference
    inference = kind(collection(data))
    inference.compute_diffusion_constant()
    if settings["estimator"] == "parametric":
        inference.infer_force(basis)
    else:
        inference.infer_force_linear(basis, preset=settings["estimator"])
    inference.sparsify_force(criterion="PASTIS", **settings["search"])

    # The basis lists each monomial once per equation. Doubling a coordinate shows its exponent.
    doubled = 1 + np.eye(variables * (1 + inertia))
    velocity = {"v": doubled[:, variables:]} if inertia else {}
    values = np.asarray(basis(doubled[:, :variables], **velocity))[:, 0, ::variables]
    powers = np.log2(values).round().astype(int).T
    mean = np.zeros(len(powers) * variables)
    mean[np.asarray(inference.force_support, dtype=int)] = inference.force_coefficients
    std = np.zeros((variables, len(powers)))
    std[:, 0] = np.sqrt(2 * np.diag(inference.diffusion_average).clip(0) / dt)
    mean = mean.reshape(-1, variables).T
    if inertia:  # dx/dt = v is known
        given = [(powers == row).all(axis=1) for row in doubled[variables:] - 1]
        mean, std = np.vstack([given, mean]), np.vstack([np.zeros_like(std), std])
    np.savez(result_path, powers=powers, mean=mean, std=std)


if __name__ == "__main__":
    main(*sys.argv[1:])

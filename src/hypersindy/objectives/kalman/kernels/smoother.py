"""The backward pass, in the form of Bryson and Frazier, which inverts no covariance."""

import math

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels.compiling import kernel
from hypersindy.objectives.kalman.kernels.kalman import Trace


@kernel
def smooth_rows(trace: Trace, means: Array, variances: Array) -> None:
    """Fill in m + P r and diag(P − P N P), where r and N gather what later rows tell of a row."""
    n = trace.means.shape[1]
    gradient, weight = np.zeros(n), np.zeros((n, n))
    vector, matrix = np.zeros(n), np.zeros((n, n))
    for row in range(len(means) - 1, -1, -1):
        covariance, move = trace.covariances[row], trace.transitions[row]
        for i in range(n):
            means[row, i], variances[row, i] = trace.means[row, i], covariance[i, i]
            for j in range(n):
                means[row, i] += covariance[i, j] * gradient[j]
                for k in range(n):
                    variances[row, i] -= covariance[i, j] * weight[j, k] * covariance[k, i]
        # r ← h ν / S + Cᵀ r and N ← h hᵀ / S + Cᵀ N C, with C = I − K hᵀ.
        for channel in range(trace.gains.shape[1] - 1, -1, -1):
            miss, variance = trace.innovations[row, channel, 0], trace.innovations[row, channel, 2]
            if math.isnan(miss):
                continue
            gain, slope = trace.gains[row, channel], trace.slopes[row, channel]
            along, across = miss / variance, 1 / variance
            for i in range(n):
                along -= gain[i] * gradient[i]
                vector[i] = 0.0
                for j in range(n):
                    vector[i] += weight[i, j] * gain[j]
                across += gain[i] * vector[i]
            for i in range(n):
                gradient[i] += slope[i] * along
                for j in range(n):
                    weight[i, j] += (
                        slope[i] * (slope[j] * across - vector[j]) - vector[i] * slope[j]
                    )
        # r ← Φᵀ r and N ← Φᵀ N Φ. Φ is zero at a trajectory's start.
        for i in range(n):
            vector[i] = 0.0
            for j in range(n):
                vector[i] += move[j, i] * gradient[j]
                matrix[i, j] = 0.0
                for k in range(n):
                    matrix[i, j] += move[k, i] * weight[k, j]
        for i in range(n):
            gradient[i] = vector[i]
            for j in range(n):
                weight[i, j] = 0.0
                for k in range(n):
                    weight[i, j] += matrix[i, k] * move[k, j]
        # Nothing above damps a rounding error that is not symmetric, and chaos would grow it.
        for i in range(n):
            for j in range(i):
                weight[i, j] = weight[j, i] = (weight[i, j] + weight[j, i]) / 2

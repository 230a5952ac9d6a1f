"""Steps for stochastic gradient descent. Each turns a matrix's gradient into a direction whose entries are about 1."""

import numpy as np

from likecal.arrays import Array

MOMENTUM, SQUARES, AXES = 0.1, 0.02, 0.03  # a new gradient's share in its running mean, square and covariances
REFRESH = 20  # steps between eigendecompositions, which then cost little


class Adam:
    """Kingma and Ba (2015), with one scale for each column. So rows whose gradients are small move less."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean = np.zeros(shape, np.float32)
        self._square = np.zeros(shape[1], np.float32)
        self._count = 0

    def direction(self, gradient: Array) -> Array:
        self._count += 1
        self._mean += MOMENTUM * (gradient - self._mean)
        square = np.einsum("ij,ij->j", gradient, gradient) / max(len(gradient), 1)
        self._square += max(SQUARES, 1 / self._count) * (square - self._square)
        return self._mean / (np.sqrt(self._square) + 1e-9)


class Soap:
    """Adam in the eigenvectors of G Gᵀ and Gᵀ G (Vyas and others, 2024), so that collinear features do not slow it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean = np.zeros(shape, np.float32)
        self._square = np.zeros(shape, np.float32)
        self._covariances = [np.zeros((size, size), np.float32) for size in shape]
        self._axes = [np.eye(size, dtype=np.float32) for size in shape]
        self._count = 0

    def direction(self, gradient: Array) -> Array:
        self._count += 1
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance *= 1 - AXES
            covariance += side @ side.T
        if self._count % REFRESH == 0 or self._count in (1, 3, 8):
            self._turn()
        left, right = self._axes
        turned = left.T @ gradient @ right
        self._mean += MOMENTUM * (turned - self._mean)
        self._square += max(SQUARES, 1 / self._count) * (turned * turned - self._square)
        return left @ (self._mean / (np.sqrt(self._square) + 1e-7)) @ right.T

    def _turn(self) -> None:
        """To new axes, in which the running mean is kept. The running squares follow as variances do."""
        axes = [np.linalg.eigh(each.astype(float))[1].astype(np.float32) for each in self._covariances]
        left, right = axes[0].T @ self._axes[0], self._axes[1].T @ axes[1]
        self._mean = left @ self._mean @ right
        self._square = left**2 @ self._square @ right**2
        self._axes = axes

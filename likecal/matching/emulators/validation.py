"""What an emulator's leave-one-out errors say about how far it may be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, stdtr

from likecal.arrays import Array

FREEDOMS = (3, 4, 6, 10, 20)


@dataclass(frozen=True)
class Errors:
    """An emulator's errors are inflation × its stated sd × scale × Student's t."""

    inflation: float
    scale: float
    freedom: float
    largest: float  # seen, in inflated sd

    def margin(self, room: float, loss: float) -> float:
        """The k such that widening a band by k inflated sd on each side loses only `loss` of the points within it.

        The band is `room` sd wide, and true values are even across it. One at distance u from an edge is lost if the
        error exceeds k + u, so loss = 2 (G(k) − G(k + room)) / room, where G(k) = E[(error − k)₊]. A fitted tail is
        not followed far past the errors that were seen.
        """
        most = max(4.0, 1.5 * self.largest)
        room = max(room, 1e-3)
        margins = np.linspace(1, most, 200)
        losses = 2 * (self._excess(margins) - self._excess(margins + room)) / room
        return float(margins[losses <= loss].min(initial=most))

    def _excess(self, k: Array) -> Array:
        """E[(T − t)₊] = (ν + t²) f(t) / (ν − 1) − t (1 − F(t)), times the scale."""
        t = k / self.scale
        freedom = self.freedom
        density = np.exp(_log_density(t, freedom))
        return self.scale * ((freedom + t**2) / (freedom - 1) * density - t * stdtr(freedom, -t))


def assess(errors: Array) -> Errors:
    """Describe standardised errors."""
    # The variance of a prediction from n errors is that of a t distribution.
    inflation = max(1.0, float(np.sqrt(np.sum(errors**2) / max(len(errors) - 2, 1))))
    errors = errors / inflation
    fits = [_fit_scale(errors, freedom) for freedom in FREEDOMS if freedom <= max(len(errors) / 3, FREEDOMS[0])]
    _, scale, freedom = max(fits)
    # Terms are chosen to fit the worst points, so new points have heavier tails than these.
    return Errors(
        inflation=inflation,
        scale=max(scale, 0.6),
        freedom=max(0.65 * freedom, FREEDOMS[0]),
        largest=float(np.abs(errors).max()),
    )


def _fit_scale(errors: Array, freedom: float) -> tuple[float, float, float]:
    """The log-likelihood, scale and degrees of freedom of a centred t distribution, by EM."""
    squares = errors**2
    variance = 1.0
    for _ in range(15):
        variance = max(float(np.mean(squares * (freedom + 1) / (freedom + squares / variance))), 1e-4)
    scale = float(np.sqrt(variance))
    return float(np.mean(_log_density(errors / scale, freedom)) - np.log(scale)), scale, freedom


def _log_density(t: Array, freedom: float) -> Array:
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - 0.5 * np.log(np.pi * freedom)
    return constant - (freedom + 1) / 2 * np.log1p(t**2 / freedom)

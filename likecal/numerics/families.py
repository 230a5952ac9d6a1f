"""The distributions that a network mixes, each with a location and a spread that may be any real numbers.

Every function gives a log density, less what depends on the data alone, and its slopes in the location and the spread.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from likecal.arrays import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
MOST_LOG_VARIANCE = 1.5  # up to which the Poisson-lognormal's chances sum to 1 within 0.2%


class Scored(NamedTuple):
    log_density: Array
    by_location: Array
    by_spread: Array


def log_gamma(a: Array) -> tuple[Array, Array]:
    """log Γ(a) and ψ(a), to 10⁻⁵, by Stirling's series at a + 3. Together they take a fifth of SciPy's time."""
    shifted = a + 3
    product = a * (a + 1) * (a + 2)
    log = np.log(shifted)
    inverse = 1 / shifted
    square = inverse * inverse
    value = (shifted - 0.5) * log - shifted + inverse * (1 / 12 - square / 360) - np.log(product) + LOG_ROOT_2PI
    return value, log - 0.5 * inverse - square * (1 / 12 - square / 120) - (3 * a * (a + 2) + 2) / product


def _log_rising(a: Array, count: Array) -> tuple[Array, Array]:
    """log Γ(a + count) − log Γ(a), and its slope in log a."""
    top, top_slope = log_gamma(a + count)
    bottom, bottom_slope = log_gamma(a)
    return top - bottom, a * (top_slope - bottom_slope)


def negative_binomial(count: Array, location: Array, spread: Array) -> Scored:
    """The mean is μ = exp(location), and the variance is μ + μ² exp(spread). It leaves out 1 / count!."""
    mean = np.exp(location)
    k = np.exp(-spread)
    rising, by_log_k = _log_rising(k, count)
    share = k / (k + mean)
    log_share = np.log(share)
    by_location = (count - mean) * share
    log_density = rising + k * log_share + count * (location + spread + log_share)
    return Scored(log_density, by_location, by_location - by_log_k - k * log_share)


def wright_omega(z: Array) -> Array:
    """The w with w + log w = z, to 10⁻⁸: Winitzki's estimate, then two Newton steps. It is far quicker than SciPy's."""
    soft = np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))
    w = soft * (1 - np.log1p(soft) / (2 + soft))
    for _ in range(2):
        w *= (1 + z - np.log(w)) / (1 + w)
    return w


def poisson_lognormal(count: Array, location: Array, spread: Array) -> Scored:
    """Poisson, with a rate whose mean is exp(location), and whose logarithm u is normal. It leaves out 1 / count!.

    The variance of u is v = 1 / (exp(−spread) + 1 / MOST_LOG_VARIANCE), so its mean is m = location − v / 2. The
    integral over u is Laplace's, with its next term. The mode is û = log (w / v), where w = ω(log v + m + v count):

        count û − w / v − (û − m)² / 2v − log (1 + w) / 2 + v w (2w − 3) / 24 (1 + w)³
    """
    share = expit(spread - np.log(MOST_LOG_VARIANCE))
    v = MOST_LOG_VARIANCE * share
    log_v = np.log(v)
    m = location - v / 2
    w = wright_omega(log_v + m + v * count)
    mode = np.log(w) - log_v
    pull = (mode - m) / v
    inverse = 1 / (1 + w)
    cubed = v * inverse * inverse * inverse / 24
    term = cubed * w * (2 * w - 3)
    through_w = w * inverse * inverse * (cubed * ((10 - 2 * w) * w - 3) - 0.5)
    by_location = pull + through_w
    by_log_v = v * (pull * pull - by_location) / 2 + term + through_w * (1 + v * count)
    log_density = count * mode - w / v - v * pull * pull / 2 + np.log(inverse) / 2 + term
    return Scored(log_density, by_location, (1 - share) * by_log_v)


def beta_binomial(count: Array, trials: Array, location: Array, spread: Array) -> Scored:
    """The chance is a Beta with mean p = expit(location), whose logit has a variance of about exp(spread).

    So a = exp(−spread) / (1 − p) and b = exp(−spread) / p. It leaves out the binomial coefficient.
    """
    p, q = expit(location), expit(-location)
    precision = np.exp(-spread)
    a, b = precision / q, precision / p
    hits, by_log_a = _log_rising(a, count)
    misses, by_log_b = _log_rising(b, trials - count)
    total, by_log_total = _log_rising(a + b, trials)
    by_log_a -= p * by_log_total
    by_log_b -= q * by_log_total
    return Scored(hits + misses - total, p * by_log_a - q * by_log_b, -by_log_a - by_log_b)


def normal(value: Array, location: Array, spread: Array) -> Scored:
    """The variance is exp(spread)."""
    inverse_sd = np.exp(-spread / 2)
    score = (value - location) * inverse_sd
    return Scored(-0.5 * (score**2 + spread) - LOG_ROOT_2PI, score * inverse_sd, (score**2 - 1) / 2)


def normal_between(low: Array, high: Array, location: Array, spread: Array) -> Scored:
    """log (Φ(b) − Φ(a)), where a and b are the scores of the bounds, which must be finite."""
    inverse_sd = np.exp(-spread / 2)
    a, b = (low - location) * inverse_sd, (high - location) * inverse_sd
    nearer, further = log_ndtr(np.minimum(b, -a)), log_ndtr(np.minimum(a, -b))
    log_chance = nearer + np.log(np.maximum(-np.expm1(further - nearer), 1e-300))
    at_a, at_b = (np.exp(-0.5 * score**2 - LOG_ROOT_2PI - log_chance) for score in (a, b))
    return Scored(log_chance, (at_a - at_b) * inverse_sd, (a * at_a - b * at_b) / 2)

"""The distributions that a network mixes, each with a location and a spread that may be any real numbers.

Every function gives a log density, less what depends on the data alone, and its slopes in the location and the spread.
Those for counts all take a size, so that they are called alike, but only the beta-binomial has trials.
"""

import numpy as np
from scipy.special import log_ndtr

from likecal.arrays import Array
from likecal.numerics.networks.compiled import Triple, elementwise, exp, inlined, log

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
MOST_LOG_VARIANCE = 1.5  # up to which the Poisson-lognormal's chances sum to 1 within 0.2%


@inlined
def log_gamma(a: float) -> tuple[float, float]:
    """log Γ(a) and ψ(a), to 10⁻⁵, by Stirling's series at a + 3."""
    shifted = a + 3
    product = a * (a + 1) * (a + 2)
    logarithm = log(shifted)
    inverse = 1 / shifted
    square = inverse * inverse
    value = (shifted - 0.5) * logarithm - shifted + inverse * (1 / 12 - square * (1 / 360)) - log(product)
    slope = logarithm - 0.5 * inverse - square * (1 / 12 - square * (1 / 120)) - (3 * a * (a + 2) + 2) / product
    return value + LOG_ROOT_2PI, slope


@inlined
def _log_rising(a: float, count: float) -> tuple[float, float]:
    """log Γ(a + count) − log Γ(a), and its slope in log a."""
    top, top_slope = log_gamma(a + count)
    bottom, bottom_slope = log_gamma(a)
    return top - bottom, a * (top_slope - bottom_slope)


@elementwise
def negative_binomial(count: float, size: float, location: float, spread: float) -> Triple:
    """The mean is μ = exp(location), and the variance is μ + μ² exp(spread). It leaves out 1 / count!."""
    mean = exp(location)
    k = exp(-spread)
    rising, by_log_k = _log_rising(k, count)
    share = k / (k + mean)
    log_share = log(share)
    by_location = (count - mean) * share
    log_density = rising + k * log_share + count * (location + spread + log_share)
    return log_density, by_location, by_location - by_log_k - k * log_share


@inlined
def wright_omega(z: float) -> tuple[float, float]:
    """The w with w + log w = z, and its logarithm, to 10⁻⁸: Winitzki's estimate, then a step of Fritsch's."""
    small = exp(-abs(z))
    soft = max(z, 0.0) + (log(1 + small) if small > 1e-8 else small)
    w = soft * (1 - log(1 + soft) / (2 + soft))
    residual = z - w - log(w)
    q = 2 * (1 + w) * (1 + w + residual * (2 / 3))
    w += w * residual * (q - residual) / ((1 + w) * (q - 2 * residual))
    return w, log(w)


@elementwise
def poisson_lognormal(count: float, size: float, location: float, spread: float) -> Triple:
    """Poisson, with a rate whose mean is exp(location), and whose logarithm u is normal. It leaves out 1 / count!.

    The variance of u is v = 1 / (exp(−spread) + 1 / MOST_LOG_VARIANCE), so its mean is m = location − v / 2. The
    integral over u is Laplace's, with its next term. The mode is û = log (w / v), where w = ω(log v + m + v count):

        count û − w / v − (û − m)² / 2v − log (1 + w) / 2 + v w (2w − 3) / 24 (1 + w)³
    """
    precision = exp(-spread) + 1 / MOST_LOG_VARIANCE
    v = 1 / precision
    log_v = -log(precision)
    m = location - v / 2
    w, log_w = wright_omega(log_v + m + v * count)
    mode = log_w - log_v
    pull = (mode - m) * precision
    inverse = 1 / (1 + w)
    cubed = v * inverse * inverse * inverse * (1 / 24)
    term = cubed * w * (2 * w - 3)
    through_w = w * inverse * inverse * (cubed * ((10 - 2 * w) * w - 3) - 0.5)
    by_location = pull + through_w
    by_log_v = v * (pull * pull - by_location) / 2 + term + through_w * (1 + v * count)
    log_density = count * mode - w * precision - v * pull * pull / 2 - log(1 + w) / 2 + term
    return log_density, by_location, (1 - v / MOST_LOG_VARIANCE) * by_log_v


@elementwise
def beta_binomial(count: float, size: float, location: float, spread: float) -> Triple:
    """The chance is a Beta with mean p = expit(location), whose logit has a variance of about exp(spread).

    So a = exp(−spread) / (1 − p) and b = exp(−spread) / p. It leaves out the binomial coefficient.
    """
    odds = exp(location)
    q = 1 / (1 + odds)
    p = odds * q
    a = exp(-spread) * (1 + odds)
    b = a / odds
    hits, by_log_a = _log_rising(a, count)
    misses, by_log_b = _log_rising(b, size - count)
    total, by_log_total = _log_rising(a + b, size)
    by_log_a -= p * by_log_total
    by_log_b -= q * by_log_total
    return hits + misses - total, p * by_log_a - q * by_log_b, -by_log_a - by_log_b


def normal(value: Array, location: Array, spread: Array) -> Array:
    """The variance is exp(spread)."""
    inverse_sd = np.exp(-spread / 2)
    score = (value - location) * inverse_sd
    return np.stack([-0.5 * (score**2 + spread) - LOG_ROOT_2PI, score * inverse_sd, (score**2 - 1) / 2])


def normal_between(low: Array, high: Array, location: Array, spread: Array) -> Array:
    """log (Φ(b) − Φ(a)), where a and b are the scores of the bounds, which must be finite."""
    inverse_sd = np.exp(-spread / 2)
    a, b = (low - location) * inverse_sd, (high - location) * inverse_sd
    nearer, further = log_ndtr(np.minimum(b, -a)), log_ndtr(np.minimum(a, -b))
    log_chance = nearer + np.log(np.maximum(-np.expm1(further - nearer), 1e-300))
    at_a, at_b = (np.exp(-0.5 * score**2 - LOG_ROOT_2PI - log_chance) for score in (a, b))
    return np.stack([log_chance, (at_a - at_b) * inverse_sd, (a * at_a - b * at_b) / 2])

"""Where the emulator is least sure, by pivoted Cholesky: steps 2 and 3 of Oakley and Youngman's section 3.4.2."""

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.model import Surrogate
from likecal.inference.surrogates.outputs.mean import OutputMean
from likecal.inference.training import PLATEAU, falling_weights
from likecal.numerics.pivots import pivoted_cholesky
from likecal.numerics.sampling.moves import to_cube
from likecal.numerics.sampling.smc import DEFAULT_MOVES, POPULATION, Population, enlarged, mix


def candidates(population: Population, size: int, rng: np.random.Generator) -> Array:
    """S draws from a tempered emulator."""
    if size > POPULATION:
        population = mix(enlarged(population, size), DEFAULT_MOVES, 0.5, 24, rng)[0]
    return to_cube(population.particles.z[:size])


def typical_error(surrogate: Surrogate, cube: Array) -> float:
    """The median of the emulator's standard deviation for the log-likelihood."""
    return float(np.sqrt(np.median(surrogate.covariance(cube)[0])))


def choose_pivots(surrogate: Surrogate, cube: Array, most: int, threshold: float) -> tuple[Array, Array]:
    """At most u of the candidates whose pivots exceed v, and those pivots.

    The posterior covariance is pivoted without the nugget, so v is in units of log-likelihood.
    """
    rows, pivots = pivoted_cholesky(*surrogate.covariance(cube), most, threshold)
    return cube[rows], pivots


def most_telling(mean: OutputMean, x: Array, posterior: Array, size: int) -> Array:
    """The rows of `x` whose runs would most reduce the emulators' doubt about the posterior's means and spreads.

    An error δ in the outputs moves the posterior mean of g by Cov(g, a·δ), where a holds the log-likelihood's slopes.
    This is pivoted Cholesky again, output by output and with the nugget, but each pivot is the point whose run explains
    most of those moves' variance. All points are in the emulators' coordinates.
    """
    scores, spread = mean.predict(posterior), mean.spreads["posterior"]
    moments = np.column_stack([posterior, scores[:, np.argsort(-scores.std(0))[: posterior.shape[1]]]])
    moments = (moments - moments.mean(0)) / (moments.std(0) + 1e-12)
    moments = np.column_stack([moments, (moments**2 - 1) / 2])
    loads = np.pad(mean.slopes(scores, spread).T[:, :, None] * moments, ((0, 0), (len(x), 0), (0, 0)))
    parts = [emulator.covariance(np.vstack([x, posterior])) for emulator in mean.emulators]
    groups = zip(parts, mean.components.groups.values(), strict=True)
    links = np.concatenate([part.times(loads[columns]) for part, columns in groups])[:, : len(x)]
    fit = mean(x, "run")
    nugget = np.concatenate([each.signal * each.noise_ratio for each in mean.emulators])[:, None]
    variances = np.hstack([part.diagonal() for part in parts])[: len(x)].T + 1e-300
    variances += nugget / falling_weights(2 * (fit.max() - fit), PLATEAU)
    chosen, factor = list[int](), np.zeros((min(size, len(x)), *variances.shape))
    for step in range(len(factor)):
        gains = ((links**2).sum(2) / variances).sum(0)
        gains[chosen] = -1
        chosen.append(row := int(gains.argmax()))
        column = np.hstack([part.column(row) for part in parts])[: len(x)].T
        scale = np.sqrt(variances[:, [row]])
        factor[step] = (column - np.einsum("sk,skn->kn", factor[:step, :, row], factor[:step])) / scale
        links -= factor[step][:, :, None] * (links[:, row] / scale)[:, None]
        variances = np.maximum(variances - factor[step] ** 2, nugget + 1e-300)
    return np.array(chosen)

"""Which runs would teach the emulators of the outputs most about the posterior: a Bayesian A-optimal design."""

import numpy as np

from likecal.arrays import Array
from likecal.inference.surrogates.outputs.mean import OutputMean
from likecal.inference.surrogates.protocol import Moment
from likecal.inference.training import PLATEAU, falling_weights


def most_telling(mean: OutputMean, x: Array, posterior: Array, size: int) -> Array:
    """The rows of `x` whose runs would most reduce the emulators' error in the posterior's means and spreads.

    An error δ in the outputs moves the posterior mean of g by Cov(g, a·δ), where a holds the log-likelihood's slopes.
    This is pivoted Cholesky again, output by output and with the nugget, but each pivot is the point whose run explains
    most of those moves' variance. All points are in the emulators' coordinates.
    """
    loads = np.pad(_influence(mean, posterior), ((0, 0), (len(x), 0), (0, 0)))
    parts = [emulator.covariance(np.vstack([x, posterior])) for emulator in mean.emulators]
    groups = zip(parts, mean.components.groups.values(), strict=True)
    links = np.concatenate([part.times(loads[columns]) for part, columns in groups])[:, : len(x)]
    fit = mean(x, Moment.MEAN_LOG)
    nugget = np.concatenate([each.signal * each.noise_ratio for each in mean.emulators])[:, None]
    variances = np.hstack([part.diagonal() for part in parts])[: len(x)].T + 1e-300
    variances += nugget / falling_weights(2 * (fit.max() - fit), PLATEAU)
    chosen: list[int] = []
    factor = np.zeros((min(size, len(x)), *variances.shape))
    for step in range(len(factor)):
        gains = ((links**2).sum(2) / variances).sum(0)
        gains[chosen] = -1
        row = int(gains.argmax())
        chosen.append(row)
        column = np.hstack([part.column(row) for part in parts])[: len(x)].T
        scale = np.sqrt(variances[:, [row]])
        factor[step] = (column - np.einsum("sk,skn->kn", factor[:step, :, row], factor[:step])) / scale
        links -= factor[step][:, :, None] * (links[:, row] / scale)[:, None]
        variances = np.maximum(variances - factor[step] ** 2, nugget + 1e-300)
    return np.array(chosen)


def _influence(mean: OutputMean, posterior: Array) -> Array:
    """(components, draws, moments): a g, for the first two moments g of the inputs and of the leading components."""
    scores = mean.predict(posterior)
    leading = np.argsort(-scores.std(0))[: posterior.shape[1]]
    moments = np.column_stack([posterior, scores[:, leading]])
    moments = (moments - moments.mean(0)) / (moments.std(0) + 1e-12)
    moments = np.column_stack([moments, (moments**2 - 1) / 2])
    return mean.slopes(scores, mean.spreads[Moment.LOG_MEAN]).T[:, :, None] * moments

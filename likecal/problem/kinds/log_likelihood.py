"""A likelihood that the simulator works out for itself."""

from typing import Any, Self

import numpy as np

from likecal.arrays import Array
from likecal.errors import FailedRunError, OutputError
from likecal.problem.target import Target


class LogLikelihood(Target):
    """The simulator returns this output as its own log-likelihood.

    It may be exact, or the log of an unbiased estimate such as a particle filter's. −inf is a finished run whose
    likelihood is zero, and NaN a failed run. Several values are replicates, whose likelihoods are averaged.

    Examples
    --------
    >>> import scipy.stats
    >>> def simulate(x, rng):
    ...     return {"fit": scipy.stats.gamma.logpdf(delays, x["shape"], scale=x["scale"]).sum()}
    >>> problem = lc.Problem(simulate, {"shape": (1, 9), "scale": (0.5, 4)}, {"fit": lc.LogLikelihood()})
    """

    kind, fields, unit = "log_likelihood", (), "log-likelihood"

    def __init__(self) -> None:
        """It has one cell with no observation, so there is nothing to match, to plot or to draw anew."""
        super().__init__(np.nan, None)

    @property
    def _form(self) -> str:
        return self.kind

    def replace(self, **changes: Any) -> Self:
        return type(self)(**changes)

    def _read(self, value: Any, remarks: list[str]) -> Array:
        output = self._read_cells(value, remarks).values
        if np.isnan(output).any():
            raise FailedRunError("the log-likelihood is nan")
        if np.isposinf(output).any():
            raise OutputError("the log-likelihood is +inf. Return −inf where the data are impossible")
        return output

    def log_likelihoods(self, output: Array) -> Array:
        return output[..., 0]

    def residuals(self, output: Array) -> Array:
        return output[..., :0]

    def scores(self, output: Array, cutoff: float) -> Array:
        return np.full(output.shape, np.nan)

    def bands(self, outputs: Array, cutoff: float) -> Array:
        return np.full((4, 1), np.nan)

    def variances(self, output: Array) -> Array:
        return np.zeros((*output.shape[:-1], 3, 1))

    def replicate(self, output: Array, rng: np.random.Generator) -> Array:
        return np.full(output.shape, np.nan)

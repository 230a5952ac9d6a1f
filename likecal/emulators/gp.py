"""A Gaussian process with a nugget, as in section 3.4.1 of Oakley and Youngman.

GPy estimates the length scales and the nugget. Predictions then come from plain arrays, which is far quicker.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from likecal.arrays import Array
from likecal.emulators.kernels import blocks, squared_distances
from likecal.errors import LikecalError, did_you_mean

FLAT_PRIOR = 1e3  # the variance of the constant, in units of the data's: large enough to integrate it out


@dataclass(frozen=True, eq=False)
class Correlation:
    """c(x, x′) = of_squared(Σ ((x − x′) / lengths)²), and the nugget ν²/σ² that is added on the diagonal."""

    of_squared: Callable[[Array], Array]
    lengths: Array
    nugget: float

    def __call__(self, a: Array, b: Array) -> Array:
        return self.of_squared(squared_distances((a - 0.5) / self.lengths, (b - 0.5) / self.lengths))


@dataclass(frozen=True, eq=False)
class Estimate:
    correlation: Correlation
    parameters: Array  # GPy's, for the next warm start
    gain: float  # the log marginal likelihood, less that of pure noise


def stationary_kernel(kernel: Any, dim: int) -> Any:
    """A new GPy kernel with a length scale for each input, from a stationary kernel's name, class or instance."""
    import GPy
    from GPy.kern.src.stationary import Stationary

    known = {n: k for n, k in vars(GPy.kern).items() if isinstance(k, type) and issubclass(k, Stationary)}
    if isinstance(kernel, str) and kernel not in known:
        raise LikecalError(f"kernel: GPy has no stationary kernel {kernel!r}. {did_you_mean(kernel, known)}")
    kind = known[kernel] if isinstance(kernel, str) else kernel if isinstance(kernel, type) else type(kernel)
    if not issubclass(kind, Stationary):
        raise LikecalError(f"kernel must be a stationary GPy kernel, such as GPy.kern.Matern52, not {kernel!r:.60}.")
    if isinstance(kernel, Stationary) and kernel.ARD and kernel.input_dim == dim:
        return kernel.copy()
    return kind(dim, lengthscale=np.full(dim, 0.5 * np.sqrt(dim)), ARD=True)


def estimate_correlation(x: Array, y: Array, kernel: Any, start: Array | None, steps: int) -> Estimate:
    """Maximise the marginal likelihood with GPy, with the constant mean integrated out."""
    import GPy

    standard = (y - y.mean()) / max(y.std(), 1e-12)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        both = stationary_kernel(kernel, x.shape[1]) + GPy.kern.Bias(x.shape[1], variance=FLAT_PRIOR)
        model = GPy.models.GPRegression(x, standard[:, None], both, noise_var=0.3)
        model.update_model(False)
        part = model.kern.parts[0]
        if start is not None and len(start) == model.size:
            model[:] = start
        model.kern.parts[1].variance.fix(warning=False)
        for parameter, low, high in (part.variance, 1e-4, 1e4), (part.lengthscale, 1e-3, 1e2):
            parameter[:] = np.clip(parameter, 3 * low, high / 3)
        model.likelihood.variance[:] = np.clip(model.likelihood.variance, 1e-5, 2)
        model.update_model(True)
        _optimise(model, steps)
    noise_alone = -0.5 * (len(y) * np.log(2 * np.pi * np.e) + np.log1p(len(y) * FLAT_PRIOR))
    nugget = max(float(model.likelihood.variance[0] / part.variance[0]), 1e-8)
    correlation = Correlation(_of_squared(part), np.array(part.lengthscale), nugget)
    return Estimate(correlation, np.array(model.param_array), float(model.log_likelihood()) - noise_alone)


def _optimise(model: Any, steps: int) -> None:
    """Keep the starting values if the search runs into a matrix that cannot be factorised."""
    start = model.param_array.copy()
    try:
        model.optimize("lbfgsb", max_iters=steps, ipython_notebook=False)
    except np.linalg.LinAlgError:
        model[:] = start


def _of_squared(kernel: Any) -> Callable[[Array], Array]:
    import GPy

    if type(kernel) is GPy.kern.RBF:
        return lambda s: np.exp(np.multiply(s, -0.5, out=s), out=s)
    variance = float(kernel.variance[0])
    return lambda s: np.asarray(kernel.K_of_r(np.sqrt(s))) / variance


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """The posterior t-process given m runs, with the constant β and the variance σ² integrated out."""

    correlation: Correlation
    x: Array
    factor: Array  # the lower Cholesky factor of A
    constant: float
    variance: float
    dual: Array

    @classmethod
    def condition(cls, correlation: Correlation, x: Array, y: Array) -> "GaussianProcess":
        """β = 1′A⁻¹y / 1′A⁻¹1 and σ² = (y − β)′ A⁻¹ (y − β) / (m − 3), where A = c(X, X) + nugget × I."""
        factor = cholesky(correlation(x, x) + correlation.nugget * np.eye(len(x)), lower=True, check_finite=False)
        ones = cho_solve((factor, True), np.ones(len(x)))
        constant = float(ones @ y / ones.sum())
        dual = cho_solve((factor, True), y - constant)
        return cls(correlation, x, factor, constant, float((y - constant) @ dual / max(len(x) - 3, 1)), dual)

    def mean(self, x: Array) -> Array:
        """m*(x) = β + t(x)′ A⁻¹ (y − β), where t(x) = c(X, x)."""
        lengths, of_squared = self.correlation.lengths, self.correlation.of_squared
        anchors = (self.x - 0.5) / lengths
        parts = [
            of_squared(squared_distances(part, anchors)) @ self.dual for part in blocks((x - 0.5) / lengths, anchors)
        ]
        return self.constant + np.concatenate(parts)

    def left_out_errors(self) -> Array:
        """Each run less its prediction from the others: [A⁻¹ (y − β)]ᵢ / [A⁻¹]ᵢᵢ, with β held."""
        return self.dual / (solve_triangular(self.factor, np.eye(len(self.x)), lower=True) ** 2).sum(0)

    def covariance(self, x: Array) -> "ProcessCovariance":
        reach = solve_triangular(self.factor, self.correlation(self.x, x), lower=True, check_finite=False)
        ones = solve_triangular(self.factor, np.ones(len(self.x)), lower=True)
        return ProcessCovariance(self, x, reach, (1 - ones @ reach) / np.sqrt(ones @ ones))


@dataclass(frozen=True, eq=False)
class ProcessCovariance:
    """σ² c*(x, x′) without the nugget: c* = c − t′A⁻¹t + (1 − 1′A⁻¹t(x)) (1 − 1′A⁻¹t(x′)) / 1′A⁻¹1."""

    process: GaussianProcess
    x: Array
    reach: Array
    from_constant: Array

    def diagonal(self) -> Array:
        return self.process.variance * np.maximum(1 - (self.reach**2).sum(0) + self.from_constant**2, 0)

    def column(self, index: int) -> Array:
        prior = self.process.correlation(self.x, self.x[[index]])[:, 0]
        added = self.from_constant * self.from_constant[index]
        return self.process.variance * (prior - self.reach[:, index] @ self.reach + added)

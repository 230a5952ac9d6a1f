"""The covariance of a Gaussian process, with its nugget, as GPy estimates them (Oakley and Youngman, section 3.4.1).

GPy supplies the kernel, the marginal likelihood and its slopes. Predictions come from plain arrays, for speed.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from likecal.arrays import Array
from likecal.errors import LikecalError, did_you_mean
from likecal.numerics.kernels import KERNELS, Kernel, TrendKernel, squared_distances, warp, warp_slope

LEAST_NUGGET_SD = 0.02  # an exact likelihood needs no closer fit, and a closer one is slow to find
LEAST_KNEE_SHARE = 0.5  # of the typical knee, so that the nugget never grows much within the posterior
# Standard deviations of the normal priors, on the logarithms of the lengths; the warps; and the logarithms of the
# signal, the trend, the nugget and the knee.
PRIOR_SDS = (1.5, 2.0, 3.0, 2.0, 3.0, 1.0)


def stationary_kernel(kernel: Any) -> Kernel:
    """The correlation function of a stationary GPy kernel: a name, a class, or an instance, whose power is kept.

    None is the rational quadratic, which copes with a likelihood that has features of several sizes.
    """
    if kernel is None:
        return KERNELS["rational_quadratic"]
    import GPy
    from GPy.kern.src.stationary import Stationary

    known = {n: k for n, k in vars(GPy.kern).items() if isinstance(k, type) and issubclass(k, Stationary)}
    if isinstance(kernel, str) and kernel not in known:
        raise LikecalError(f"kernel: GPy has no stationary kernel {kernel!r}. {did_you_mean(kernel, known)}")
    kind = known[kernel] if isinstance(kernel, str) else kernel if isinstance(kernel, type) else type(kernel)
    if not issubclass(kind, Stationary):
        raise LikecalError(f"kernel must be a stationary GPy kernel, such as GPy.kern.Matern52, not {kernel!r:.60}.")
    if kind is GPy.kern.RBF:
        return KERNELS["squared_exponential"]
    made = kernel.copy() if isinstance(kernel, Stationary) else kind(1)
    variance = float(made.variance[0])

    def slope(s: Array) -> Array:
        r = np.sqrt(s + 1e-12)
        return np.asarray(made.dK_dr(r)) / (2 * r * variance)

    found = Kernel(lambda s: np.asarray(made.K_of_r(np.sqrt(s))) / variance, slope)
    # Schoenberg's theorem: a correlation that is valid for any number of inputs never rises with distance.
    if (np.diff(found.value(np.geomspace(1e-4, 1e4, 200))) > 1e-12).any():
        raise LikecalError(
            f"kernel: {kind.__name__} oscillates, so it is not a valid covariance for a distance in several inputs. "
            'Use one that falls with distance, such as "RBF", "Matern52" or "RatQuad".'
        )
    return found


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """signal² × a `TrendKernel` in z, the warped input along each axis, over its length.

    The axes are the inputs' own and then those of the posterior, so the kernel can follow a ridge that lies askew.
    At a value s, the nugget's standard deviation is nugget_sd × (1 + (s / knee)²).
    """

    kernel: Kernel
    centre: Array  # where z is 0, and where a warp has no effect on lengths
    axes: Array  # (inputs, axes)
    parameters: Array  # log lengths, warps, and the logarithms of signal, trend, nugget_sd and knee

    @property
    def projection(self) -> Array:
        return self.axes / np.exp(self.parameters[: self.axes.shape[1]])

    @property
    def warps(self) -> Array:
        return self.parameters[self.axes.shape[1] : -4]

    @property
    def signal(self) -> float:
        return float(np.exp(self.parameters[-4]))

    @property
    def trend(self) -> float:
        return float(np.exp(self.parameters[-3]))

    @property
    def nugget_sd(self) -> float:
        return float(np.exp(self.parameters[-2]))

    @property
    def knee(self) -> float:
        return float(np.exp(self.parameters[-1]))

    def with_nugget_sd(self, sd: float) -> "Hyperparameters":
        return replace(self, parameters=np.r_[self.parameters[:-2], np.log(sd), self.parameters[-1]])

    def growth(self, values: Array) -> Array:
        return 1 + (values / self.knee) ** 2

    def place(self, x: Array) -> Array:
        return _warped(x, self.centre, self.warps) @ self.projection

    def pull_back(self, x: Array, slopes: Array) -> Array:
        """From slopes in z to slopes in x."""
        return slopes @ self.projection.T * warp_slope(x, self.warps) / warp_slope(self.centre, self.warps)

    def covariance(self, a: Array, b: Array) -> Array:
        """Between placed points."""
        return self.signal**2 * TrendKernel(self.kernel, self.trend)(a, b)

    def variance(self, z: Array) -> Array:
        return self.signal**2 * TrendKernel(self.kernel, self.trend).variance(z)


def _warped(x: Array, centre: Array, warps: Array) -> Array:
    return (warp(x, warps) - warp(centre, warps)) / warp_slope(centre, warps)


@dataclass(frozen=True, eq=False)
class Projections:
    """Observations y = u·g(x) + noise of a vector g of independent processes. Their kernel is (u·u′) k(x, x′)."""

    x: Array
    directions: Array  # u
    y: Array
    levels: Array  # the values at which the nugget is taken
    scales: Array  # further factors on the nugget's standard deviation

    def take(self, rows: Array) -> "Projections":
        return Projections(
            x=self.x[rows],
            directions=self.directions[rows],
            y=self.y[rows],
            levels=self.levels[rows],
            scales=self.scales[rows],
        )

    def noise_sd(self, hyper: Hyperparameters) -> Array:
        return hyper.nugget_sd * hyper.growth(self.levels) * self.scales


def marginal_loss(hyper: Hyperparameters, data: Projections) -> tuple[float, Array]:
    """Minus the log marginal likelihood, from GPy, and its gradient in the parameters.

    Each observation is divided by its noise first, so that the matrix is well scaled however fast the nugget grows.
    """
    import GPy

    sd = data.noise_sd(hyper)
    z = hyper.place(data.x)
    loads = data.directions * (hyper.signal / sd)[:, None]
    distances = squared_distances(z, z)
    np.fill_diagonal(distances, 0)
    links = loads @ loads.T
    linear = (hyper.trend * z) @ z.T
    matrix = links * TrendKernel(hyper.kernel, hyper.trend)(z, z, distances.copy())
    _, log_marginal, slopes = GPy.inference.latent_function_inference.ExactGaussianInference().inference(
        None, z, GPy.likelihoods.Gaussian(), (data.y / sd)[:, None], K=matrix, variance=1.0
    )
    by_matrix = np.asarray(slopes["dL_dK"])
    by_kernel = by_matrix * links
    by_noise = 2 * by_matrix.diagonal()
    pull = by_kernel * hyper.kernel.slope(distances)
    np.fill_diagonal(pull, 0)
    by_z = 4 * (z * pull.sum(1)[:, None] - pull @ z) + 2 * hyper.trend * by_kernel @ z
    ahead, behind = (_warped(data.x, hyper.centre, hyper.warps + step) for step in (1e-4, -1e-4))
    gradient = np.r_[
        -(by_z * z).sum(0),
        (by_z @ hyper.projection.T * (ahead - behind)).sum(0) / 2e-4,
        2 * np.vdot(by_matrix, matrix),
        np.vdot(by_kernel, linear),
        by_noise.sum(),
        by_noise @ (2 / hyper.growth(data.levels) - 2),
    ]
    return float(np.log(sd).sum() - log_marginal), -gradient


def estimate_hyperparameters(data: Projections, start: Array, typical: Hyperparameters, steps: int) -> Hyperparameters:
    """The posterior mode, or as near as `steps` evaluations get from `start`. The priors are centred on `typical`."""
    dim, axes = typical.axes.shape
    middle = typical.parameters
    spread = np.repeat(PRIOR_SDS, [axes, dim, 1, 1, 1, 1])
    low = middle - 3 * spread
    high = middle + 3 * spread
    low[-2] = np.log(LEAST_NUGGET_SD)
    low[-1] = middle[-1] + np.log(LEAST_KNEE_SHARE)

    def cost(parameters: Array) -> tuple[float, Array]:
        try:
            loss, gradient = marginal_loss(replace(typical, parameters=parameters), data)
        except np.linalg.LinAlgError:
            return 1e10, np.zeros(len(parameters))
        departure = (parameters - middle) / spread
        return loss + 0.5 * departure @ departure, gradient + departure / spread

    first = np.clip(start, low, high)
    scale = 1 / max(float(np.linalg.norm(cost(first)[1])), 1.0)  # so that the first step is short
    found = minimize(
        lambda parameters: tuple(scale * part for part in cost(parameters)),
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([low, high]),
        options={"maxfun": steps, "ftol": 0.0, "gtol": 0.3 * scale},
    )
    return replace(typical, parameters=found.x)

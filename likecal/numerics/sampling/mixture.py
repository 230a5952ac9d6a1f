"""A mixture of normals that roughly follows a population of particles, as a guide for their moves."""

import warnings
from dataclasses import dataclass, fields

import numpy as np
from scipy.cluster.vq import kmeans2

from likecal.arrays import Array

MOST_CLUSTERS = 12
WIDE_SHARE = 0.1  # goes to one wider normal over all the particles, so that none sticks in a tail that the rest miss


@dataclass(frozen=True, eq=False)
class Mixture:
    log_shares: Array  # (clusters,)
    means: Array  # (clusters, dim)
    roots: Array  # (clusters, dim, dim): standard normals times this have the cluster's covariance
    inverse_roots: Array
    log_scales: Array  # log share − log |root| − dim/2 × log 2π

    @classmethod
    def fit(cls, z: Array, rng: np.random.Generator) -> "Mixture":
        """Clusters by k-means, sharpened by a few rounds of EM."""
        z = z[rng.permutation(len(z))[:2000]]
        clusters = int(np.clip(len(z) // (20 * z.shape[1] + 10), 1, min(4 * z.shape[1], MOST_CLUSTERS)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an empty cluster does no harm
            scaled = z / (z.std(0) + 1e-12)
            labels = kmeans2(scaled, scaled[:clusters], iter=5, minit="matrix", check_finite=False)[1]
        mixture = cls._from_memberships(z, (labels == np.arange(clusters)[:, None]) * 1.0)
        for _ in range(3 if clusters > 1 else 0):
            mixture = cls._from_memberships(z, mixture.evaluate(z)[1])
        return mixture._with(cls._from_memberships(z, np.ones((1, len(z))), 1 + 3 / np.sqrt(z.shape[1])), WIDE_SHARE)

    def _with(self, other: "Mixture", share: float) -> "Mixture":
        shift = np.r_[np.full(len(self.means), np.log1p(-share)), np.log(share)]
        log_shares, means, roots, inverse_roots, log_scales = (
            np.concatenate([getattr(self, field.name), getattr(other, field.name)]) for field in fields(self)
        )
        return Mixture(
            log_shares=log_shares + shift,
            means=means,
            roots=roots,
            inverse_roots=inverse_roots,
            log_scales=log_scales + shift,
        )

    @classmethod
    def _from_memberships(cls, z: Array, memberships: Array, widen: float = 1.0) -> "Mixture":
        dim = z.shape[1]
        memberships = memberships[memberships.sum(1) > min(dim + 2, len(z) / (2 * len(memberships)))]
        sizes = memberships.sum(1)
        means = memberships @ z / sizes[:, None]
        centred = z - means[:, None]
        covariances = (centred.transpose(0, 2, 1) * memberships[:, None]) @ centred / sizes[:, None, None]
        ridge = np.diag(1e-7 * z.var(0) + 1e-20)
        roots = np.linalg.cholesky(covariances * (widen + 0.5 / dim) + ridge).transpose(0, 2, 1)
        log_shares = np.log(sizes / sizes.sum())
        log_scales = log_shares - np.log(roots.diagonal(axis1=1, axis2=2)).sum(1) - 0.5 * dim * np.log(2 * np.pi)
        return cls(log_shares, means, roots, np.linalg.inv(roots), log_scales)

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """The log density at each point, and each cluster's responsibility for it: (points,), (clusters, points)."""
        standard = (z - self.means[:, None]) @ self.inverse_roots
        terms = self.log_scales[:, None] - 0.5 * np.einsum("cij,cij->ci", standard, standard)
        top = terms.max(0)
        shares = np.exp(terms - top)
        total = shares.sum(0)
        return top + np.log(total), shares / total

    def noise(self, clusters: Array, rng: np.random.Generator) -> Array:
        """A draw from each of the given clusters, less its mean."""
        noise = rng.standard_normal((len(clusters), self.means.shape[1]))
        for cluster, root in enumerate(self.roots):
            rows = np.flatnonzero(clusters == cluster)
            noise[rows] = noise[rows] @ root
        return noise

    def pick(self, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(len(self.means), size, p=np.exp(self.log_shares))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        clusters = self.pick(size, rng)
        return self.means[clusters] + self.noise(clusters, rng)

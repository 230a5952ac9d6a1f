"""Every random number, derived from the user's seed."""

import zlib

import numpy as np

from likecal.arrays import Array


def generator(seed: int, purpose: str, *counters: int) -> np.random.Generator:
    """A stream of its own for each purpose and step, so that no stream depends on how far another has run."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *counters])


def run_seeds(seed: int, track: str, ids: Array) -> Array:
    """A seed for each run, from 1 to 2³¹ − 1, which R and C programs can take.

    Multiplying by an odd number and folding the high bits down are both one-to-one on 31 bits, and keep 0 at 0. So no
    two runs of a track share a seed.
    """
    mixed = np.asarray(ids, np.int64) + 1
    for odd in generator(seed, f"runs/{track}").integers(2**28, 2**30, 4) * 2 + 1:
        mixed = mixed * odd % 2**31
        mixed ^= mixed >> 15
    return mixed

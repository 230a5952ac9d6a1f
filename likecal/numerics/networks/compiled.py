"""What the network's inner loops are built from. Numba, which PyMC needs too, compiles them when they are first used.

A loop that calls the C library's log, exp or tanh cannot use vector instructions, and is then no quicker than NumPy.
These are plain arithmetic, so it can. Their series are summed in groups, which a processor works on at once. With the
same loops in NumPy, a network took nearly twice as long to train. Nothing compiled is kept on disk.
"""

from collections.abc import Callable
from functools import wraps

import numpy as np
from numba import njit

from likecal.arrays import Array

Triple = tuple[float, float, float]

LOG_2 = np.log(2)
MANTISSA, BIAS = 52, 1023  # of a double: the bits below its exponent, and what is added to that
ROOT_HALF = int(np.sqrt(0.5).view(np.int64))  # its bits
MOST_EXPONENT = 700.0  # within which exp is a normal double
# Ten terms of Lambert's continued fraction for tanh z / z, as polynomials in z², and a z at which it still rises
TANH_ABOVE = tuple(map(np.float32, [654_729_075, 91_891_800, 2_837_835, 25_740, 55]))
TANH_BELOW = tuple(map(np.float32, [654_729_075, 310_134_825, 18_918_900, 315_315, 1485, 1]))
TANH_REACH = np.float32(5.9)

compiled = njit(error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)
inlined = njit(error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True, forceinline=True)


def elementwise(function: Callable[[float, float, float, float], Triple]) -> Callable[..., Array]:
    """From four numbers to three, it becomes one from four arrays, which broadcast, to a stack of three."""
    each = inlined(function)

    @compiled
    def loop(a: Array, b: Array, c: Array, d: Array, first: Array, second: Array, third: Array) -> None:
        for i in range(len(a)):
            first[i], second[i], third[i] = each(a[i], b[i], c[i], d[i])

    @wraps(function)
    def mapped(*arguments: Array | float) -> Array:
        table = np.empty((7, *np.broadcast(*arguments).shape))
        for place, argument in enumerate(arguments):
            table[place] = argument
        loop(*table.reshape(7, -1))
        return table[4:]

    return mapped


@inlined
def log(x: float) -> float:
    """For a normal x = 2ᵏ m > 0, with m near 1: k log 2 + 2 (s + s³/3 + s⁵/5 + ...), where s = (m − 1) / (m + 1)."""
    bits = np.float64(x).view(np.int64)
    k = (bits - ROOT_HALF) >> MANTISSA
    m = np.int64(bits - (k << MANTISSA)).view(np.float64)
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    head = 1 + s2 * (1 / 3) + s4 * (1 / 5 + s2 * (1 / 7))
    tail = 1 / 9 + s2 * (1 / 11) + s4 * (1 / 13 + s2 * (1 / 15)) + s8 * (1 / 17 + s2 * (1 / 19))
    return np.int32(k) * LOG_2 + 2 * s * (head + s8 * tail)


@inlined
def exp(x: float) -> float:
    """For x = k log 2 + r, with r near 0: 2ᵏ (1 + r + r²/2! + ...), to 10⁻¹³."""
    x = min(max(x, -MOST_EXPONENT), MOST_EXPONENT)
    k = np.floor(x * (1 / LOG_2) + 0.5)
    r = x - k * LOG_2
    r2 = r * r
    r4 = r2 * r2
    head = 1 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    tail = 1 / 40_320 + r * (1 / 362_880) + r2 * (1 / 3_628_800 + r * (1 / 39_916_800))
    return (head + r4 * (middle + r4 * tail)) * np.int64((np.int32(k) + BIAS) << MANTISSA).view(np.float64)


@inlined
def tanh(z: np.float32) -> np.float32:
    """To 10⁻⁴, in the precision of z."""
    z = min(max(z, -TANH_REACH), TANH_REACH)
    a, b, q = TANH_ABOVE, TANH_BELOW, z * z
    above = a[0] + q * (a[1] + q * (a[2] + q * (a[3] + q * a[4])))
    return z * above / (b[0] + q * (b[1] + q * (b[2] + q * (b[3] + q * (b[4] + q)))))

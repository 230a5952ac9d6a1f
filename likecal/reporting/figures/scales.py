"""How one quantity is laid along an axis: its range, whether it is logarithmic, its bins and its ticks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from likecal.arrays import Array
from likecal.reporting.figures.canvas import short

SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
MOST_LETTERS_LEVEL = 16  # in the names along a small panel's foot; more are slanted
LARGEST = 1e150  # beyond this, Matplotlib's own arithmetic overflows


def number(value: float, digits: int = 3) -> str:
    """To so many significant digits, with a true minus sign and powers of ten that need no mathtext."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞" if value > 0 else "−∞"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = f"{float(mantissa):.15g}"
    if -4 < int(exponent) < max(6, len(mantissa)):
        return f"{float(f'{mantissa}e{exponent}') + 0:,.15g}".replace("-", "−")
    factor = mantissa[:-1] if abs(float(mantissa)) == 1 else f"{mantissa}×"
    return f"{factor.replace('-', '−')}10{str(int(exponent)).translate(SUPERSCRIPTS)}"


def decimals(value: float) -> str:
    """To two decimal places."""
    return f"{value:z,.2f}".replace("-", "−") if np.isfinite(value) else number(value)


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    log: bool = False
    whole: bool = False
    names: tuple[str, ...] = ()  # of 0, 1, 2 and so on

    @classmethod
    def around(cls, values: Any, *, log: bool = False, whole: bool = False, margin: float = 0.04) -> "Scale":
        """One that holds the finite values. It is logarithmic only if they are positive and span a factor of ten."""
        values = np.asarray(values, float)
        values = np.clip(values[np.isfinite(values)], -LARGEST, LARGEST)
        low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
        if log and 0 < 10 * low < high:
            room = np.exp(margin * (np.log(high) - np.log(low)))
            return cls(low / room, high * room, True, whole)
        room = margin * (high - low) if high - low > 1e-11 * abs(high) else 0.05 * abs(high) or 0.5
        room = max(margin * (high - low), 0.5) if whole else room
        return cls(low - room, high + room, False, whole)

    def position(self, values: Any) -> Array:
        """0 at `low` and 1 at `high`."""
        if not self.log:
            return (np.asarray(values, float) - self.low) / (self.high - self.low)
        return (np.log(np.maximum(values, 1e-300)) - np.log(self.low)) / (np.log(self.high) - np.log(self.low))

    def at(self, positions: Array) -> Array:
        if self.log:
            return np.exp(np.log(self.low) + positions * (np.log(self.high) - np.log(self.low)))
        return self.low + positions * (self.high - self.low)

    def edges(self, bins: int) -> Array:
        """Of about so many bins. Whole numbers never lie on an edge, and each bin holds at least one."""
        if self.whole and not self.log:
            first, last = np.ceil(self.low), np.floor(self.high)
            step = np.ceil((last - first + 1) / bins)
            return np.arange(first, last + step + 0.5, step) - 0.5
        edges = self.at(np.linspace(0, 1, bins + 1))
        return np.unique(np.round(edges - 0.5) + 0.5) if self.whole else edges

    def apply(self, axis: Any, ticks: int = 4) -> None:
        """Lay this scale along `axes.xaxis` or `axes.yaxis`."""
        from matplotlib import ticker

        name = axis.axis_name
        axis.axes.set(**({f"{name}scale": "log"} if self.log else {}), **{f"{name}lim": (self.low, self.high)})
        if self.names:
            turned = name == "x" and sum(map(len, self.names)) > MOST_LETTERS_LEVEL
            labels = [short(text, 14) for text in self.names]
            axis.set_ticks(range(len(labels)), labels, **({"rotation": 30, "ha": "right"} if turned else {}))
            return
        if self.log:
            few = self.high / self.low < 10 ** (ticks / 2)
            axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if few else (1,), numticks=10 if few else ticks + 1))
        else:
            least = 1 if self.whole else 2 + (ticks > 3)
            axis.set_major_locator(
                ticker.MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10], integer=self.whole, min_n_ticks=least)
            )
        label_ticks(axis, 0.0 if self.log else 1e-9 * (self.high - self.low))
        size = max(abs(self.low), abs(self.high))
        if self.high - self.low < 1e-4 * size or (name == "x" and not self.log and not 1e-3 < size < 1e6):
            shared = ticker.ScalarFormatter(useOffset=True, useMathText=False)  # full labels would run together
            shared.set_powerlimits((-3, 6))
            axis.set_major_formatter(shared)


def label_ticks(axis: Any, zero: float = 0.0) -> None:
    """Plain numbers, and no minor ticks. A tick nearer to 0 than `zero` is there by rounding."""
    from matplotlib import ticker

    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value if abs(value) > zero else 0.0, 12)))
    axis.set_minor_locator(ticker.NullLocator())


def looks_logarithmic(values: Array) -> bool:
    """Whether the values span a factor of 20, with their median near the middle of a logarithmic axis."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0:
        return False
    low, middle, high = np.log(np.quantile(values, [0.01, 0.5, 0.99]))
    return bool(high - low > np.log(20) and (abs((middle - low) / (high - low) - 0.5) < 0.13 or high - middle > 3))


def weighted_quantiles(values: Array, weights: Array, levels: Any) -> Array:
    order = np.argsort(values)
    return values[order][np.minimum(np.searchsorted(weights[order].cumsum(), levels), len(values) - 1)]

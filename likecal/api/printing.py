"""Numbers in printed tables."""


def printed(value: float) -> str:
    """To four figures, but with no power of ten for a count of people or of money."""
    return f"{value:,.0f}" if 1_000 <= abs(value) < 1e12 else f"{value:.4g}"

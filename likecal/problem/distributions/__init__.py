"""Other libraries' distributions, turned into priors and held against their own draws."""

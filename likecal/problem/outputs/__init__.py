"""What a simulator returns, apart from the cells that have data."""

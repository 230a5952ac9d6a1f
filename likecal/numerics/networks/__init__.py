"""Small neural networks: their layers, the distributions that they give, and how they are trained."""

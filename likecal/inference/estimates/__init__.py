"""The two ways to an answer: importance weights, and a checked surrogate."""

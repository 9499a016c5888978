"""The symbols in which families are written and derived."""

import sympy as sp

theta = sp.Symbol("theta", real=True)
y = sp.Symbol("y", real=True)
mu = sp.Symbol("mu", real=True)

# The two members that a divergence compares, by natural parameter and by mean.
theta_1, theta_2 = sp.symbols("theta_1 theta_2", real=True)
mu_1, mu_2 = sp.symbols("mu_1 mu_2", real=True)


def observation(name: str) -> sp.Symbol:
    """Return the symbol that a user sees for the observation. Inside the package it is `y`."""
    return sp.Symbol(name, real=True)


def components(vector: sp.Symbol, count: int) -> tuple[sp.Symbol, ...]:
    """Return the symbols of a vector's entries: theta_1, theta_2 and so on for theta."""
    return tuple(sp.Symbol(f"{vector}_{i + 1}", real=True) for i in range(count))

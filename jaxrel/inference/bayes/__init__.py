"""Bayesian fits. Only this package imports NumPyro and ArviZ."""

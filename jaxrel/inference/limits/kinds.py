"""The kinds of confidence limits. A study file is checked against them without importing the code for each."""

INTERVALS = ("wald", "likelihood", "bootstrap")
BOOTSTRAP_LIMITS = ("percentile", "bias-corrected")
RESAMPLINGS = ("auto", "parametric", "weights")

"""What a prior says before any data; and jaxrel's models as NumPyro model functions, for researchers to extend."""

from jaxrel.inference.bayes.before import PriorLives, prior_lives
from jaxrel.inference.bayes.bridge import NumpyroModel, numpyro_model

__all__ = ["NumpyroModel", "PriorLives", "numpyro_model", "prior_lives"]

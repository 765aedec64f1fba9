"""jaxrel's models as NumPyro model functions, for researchers to extend."""

from jaxrel.inference.bayes.bridge import NumpyroModel, numpyro_model

__all__ = ["NumpyroModel", "numpyro_model"]

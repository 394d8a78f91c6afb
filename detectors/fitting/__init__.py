"""Maximum-likelihood fitting, and measures of how well a model explains events."""

from detectors.fitting.estimate import fit
from detectors.fitting.likelihood import GoodnessOfFit, goodness_of_fit, log_likelihood

__all__ = ["GoodnessOfFit", "fit", "goodness_of_fit", "log_likelihood"]

"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. None changes any style."""

from .effects import effect
from .model import cluster_effects, form, hazard_ratios, schoenfeld, survival, theta_profile
from .panels import compare_models, compare_pvalues, rejection_rates
from .residual import boxplots, cox_snell, pvalue_histogram, qq, residuals

__all__ = [
    "boxplots",
    "cluster_effects",
    "compare_models",
    "compare_pvalues",
    "cox_snell",
    "effect",
    "form",
    "hazard_ratios",
    "pvalue_histogram",
    "qq",
    "rejection_rates",
    "residuals",
    "schoenfeld",
    "survival",
    "theta_profile",
]

"""Figures. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from .correlogram import pair
from .heatmap import matrix
from .scatter import compare
from .spectrum import eigenvalues
from .timeline import activity

__all__ = ["activity", "compare", "eigenvalues", "matrix", "pair"]

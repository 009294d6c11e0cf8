"""Figures. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from .correlogram import pair
from .graph import network
from .heatmap import matrix
from .scatter import compare
from .spectrum import eigenvalues
from .timeline import activity

__all__ = ["activity", "compare", "eigenvalues", "matrix", "network", "pair"]

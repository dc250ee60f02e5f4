"""Models that map a record to a partition with no state, and the fitting of them to data."""

from analytics.partitioners.fitting import fit_grid, fit_tree
from analytics.partitioners.model import Grid, Model, Tree, load_model

__all__ = ["Grid", "Model", "Tree", "fit_grid", "fit_tree", "load_model"]

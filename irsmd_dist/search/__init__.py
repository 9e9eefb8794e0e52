"""Searches, which choose a sweep's runs round by round: a fixed grid, or tuning within a budget.

Tuning is successive halving (`schedule`) around an evolution strategy (`sampler`). A `Study` joins the two for one
method on one problem, and the `Tuner` presents all of a sweep's studies to the engine as one `Search`.
"""

from irsmd_dist.search.protocol import GridSearch, Search
from irsmd_dist.search.specification import SearchSpecification, search_specifications
from irsmd_dist.search.tuner import Tuner

__all__ = ["GridSearch", "Search", "SearchSpecification", "Tuner", "search_specifications"]

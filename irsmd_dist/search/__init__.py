"""Searches, which choose a sweep's runs round by round: a fixed grid, or tuning within a budget."""

from irsmd_dist.search.briefs import Brief as SearchSpecification
from irsmd_dist.search.briefs import search_specifications
from irsmd_dist.search.protocol import GridSearch, Search
from irsmd_dist.search.tuner import Tuner

__all__ = ["GridSearch", "Search", "SearchSpecification", "Tuner", "search_specifications"]

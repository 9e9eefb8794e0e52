"""The Python interface: `solve` for one run, `sweep` for many, and `reference` for the exact solution."""

from irsmd_dist.api.exact import reference
from irsmd_dist.api.single import Solution, solve
from irsmd_dist.api.sweeps import sweep
from irsmd_dist.references.reference import Reference

__all__ = ["Reference", "Solution", "reference", "solve", "sweep"]

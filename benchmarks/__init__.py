"""The measurements behind the figures in the docs."""

from irsmd_dist.runtime.private import dedicate

dedicate()  # before any benchmark imports Ray

"""The measurements behind the figures in the docs."""

from irsmd_dist.runtime.private import prepare_for_private_ray

prepare_for_private_ray()  # before any benchmark imports Ray

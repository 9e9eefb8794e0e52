"""The mathematical building blocks (sets, mirror maps, schedules, sampling) and the tools that compile kernels."""

"""Read two-stage stochastic linear programs from SMPS files."""

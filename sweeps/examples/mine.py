"""An example of your own method: a projected subgradient method with averaging. See docs/extending.md."""

import itertools


def subgradient(problem, x, *, step=1.0, weight=0.1):
    mean = x
    for k in itertools.count(1):
        g = problem.f_subgradient(x) + weight / k**0.25 * problem.h_subgradient(x)
        x = problem.project(x - step / k**0.5 * g)
        mean = mean + 4 / (k + 3) * (x - mean)
        yield mean

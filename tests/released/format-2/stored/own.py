"""A user's methods, h and loss. A run's id holds its method's source, so this file never changes."""

import itertools

import numpy as np


def averaged(problem, x, *, step=0.3, weight=0.1, every=1, damped=True, report="mean"):
    mean = x
    for k in itertools.count(1):
        g = problem.f_subgradient(x) + (k % every == 0) * weight / k**0.25 * problem.h_subgradient(x)
        x = problem.project(x - step / (k**0.5 if damped else 10) * g)
        mean = mean + 4 / (k + 3) * (x - mean)
        yield mean if report == "mean" else x


def familiar(problem, x, *, gamma0=0.3, lambda0=0.1):
    mean = x
    for k in itertools.count(1):
        g = problem.f_subgradient(x) + lambda0 / k**0.25 * problem.h_subgradient(x)
        x = problem.project(x - gamma0 / k**0.5 * g)
        mean = mean + 4 / (k + 3) * (x - mean)
        yield mean


def every_member(problem, x):
    while True:
        x = x - problem.f_gradient(x) / problem.lipschitz + 0.01 * problem.rng.normal(size=problem.n)
        x = problem.project(problem.h_prox(x, 0.1 * problem.mu_h))
        corner = problem.linear_minimiser(problem.f_subgradient(x) + problem.h_subgradient(x))
        x = x + 0.1 / (1 + problem.f(x) + problem.h(x)) * (corner - x)
        yield x


class Shifted:
    smoothness = 1.0
    strong_convexity = 1.0

    def value(self, x):
        return 0.5 * np.sum((x - 1) ** 2)

    def subgradient(self, x):
        return x - 1

    def prox(self, x, t):
        return (x + t) / (1 + t)


class Margin:
    smoothness = 1.0
    classifies = True

    def value(self, z, b):
        return 0.5 * max(0.0, 2 - b * z) ** 2

    def derivative(self, z, b):
        return -b * max(0.0, 2 - b * z)

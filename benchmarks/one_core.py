"""The kernels against their baselines, on one core."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import mean, median

from benchmarks.contenders import Product, Timing, VowpalWabbit, numpy_loop, scikit_learn
from benchmarks.datasets import Data

POINT = {"a": 0.55, "b": 0.4, "r": -1, "gamma0": 10, "lambda0": 0.1}
TEXT_POINT = {"method": "ir-smd-prox", "gamma0": 10, "lambda0": 0.001}
# One r, so that each of the 64 points is a trajectory of its own.
GRID = {"a": [0.55, 0.6], "b": [0.3, 0.4], "gamma0": [1, 3, 10, 30], "lambda0": [0.01, 0.03, 0.1, 0.3]}
TEXT_GRID = GRID | {"method": "ir-smd-prox", "lambda0": [0.0003, 0.001, 0.003, 0.01]}
_TURN_SECONDS = 1
_EPOCHS = 50
_ALPHA = 4e-6  # TEXT_POINT's λ_k at the end of those epochs


def _turn(contender: Callable[[], Timing]) -> Timing:
    """Time a contender repeatedly for a second and return the mean, so that quick and slow ones meet equal noise."""
    end = time.monotonic() + _TURN_SECONDS
    timings = [contender()]
    while time.monotonic() < end:
        timings.append(contender())
    return timings[0]._replace(seconds=mean(timing.seconds for timing in timings))


def race(title: str, contenders: dict[str, Callable[[], Timing]], repeats: int) -> Iterator[tuple[str, str]]:
    """Time several contenders in turns, yielding each one's time and its speed relative to the first contender.

    Taking turns makes a busy moment of the machine fall on all alike. The ratios are taken turn by turn.
    """
    rounds = [[_turn(contender) for contender in contenders.values()] for _ in range(repeats)]
    for column, name in enumerate(contenders):
        ratios = [timings[0].seconds / timings[column].seconds for timings in rounds]
        _, f, h = rounds[0][column]
        ratio = f"{median(ratios):.3g}x ({min(ratios):.3g} to {max(ratios):.3g}), " if column else ""
        microseconds = 1e6 * median(timings[column].seconds for timings in rounds)
        yield f"{title}: {name}", f"{microseconds:.3g} µs, {ratio}f = {f:.4g}, h = {h:.5g}"


def measure(rcv1: Data, agaricus: Data, news20: Data, repeats: int) -> Iterator[tuple[str, str]]:
    """Time the kernels against their baselines on three data sets, yielding each description and its figure."""
    for x0 in (0, 10):
        contenders = {
            "NumPy loop": partial(numpy_loop, rcv1, 10_000, x0, **POINT),
            "ir-smd": Product(rcv1, POINT | {"x0": x0}, 10_000),
        }
        yield from race(f"{rcv1.name}, x0 = {x0}", contenders, repeats)

    contenders = {
        "NumPy loop": partial(numpy_loop, agaricus, 200_000, 0, **POINT),
        "ir-smd, one run": Product(agaricus, POINT, 200_000),
        "ir-smd, 64 points": Product(agaricus, GRID, 200_000),
    }
    yield from race(agaricus.name, contenders, repeats)

    steps = _EPOCHS * len(news20.labels)
    contenders = {
        "SGDClassifier": partial(scikit_learn, news20, _EPOCHS, _ALPHA, TEXT_POINT["gamma0"]),
        "ir-smd-prox, one run": Product(news20, TEXT_POINT, steps),
        "ir-smd-prox, 64 points": Product(news20, TEXT_GRID, steps),
    }
    try:
        contenders["Vowpal Wabbit"] = VowpalWabbit(news20, _EPOCHS, _ALPHA, TEXT_POINT["gamma0"])
    except ImportError:
        yield f"{news20.name}: Vowpal Wabbit", "not installed"
    yield from race(news20.name, contenders, repeats)

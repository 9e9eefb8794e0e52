"""From a [problem] table to a problem: this is where the inputs are opened."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError, is_warning
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box
from irsmd_dist.data.dataset import Dataset, open_dataset
from irsmd_dist.data.options import DataOptions
from irsmd_dist.data.smps.program import MAX_SCENARIOS, read_smps
from irsmd_dist.data.sources import EQUATIONS, TRAINING, Role
from irsmd_dist.planning.factory import is_random, probed
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.operators import is_operator, operator_problem
from irsmd_dist.planning.outer import OpenRows, read_loss, read_term
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.functions import SEEDS, Oracles, OracleSum, OwnTerm
from irsmd_dist.problems.inverse import GENERATORS, with_noise
from irsmd_dist.problems.linear import linear_problem
from irsmd_dist.problems.losses import LOSSES, LossKind
from irsmd_dist.problems.two_stage import NonlinearTwoStage, for_each_scenario
from irsmd_dist.problems.two_stage_linear import linear_two_stage
from irsmd_dist.spec.problems import (
    InverseProblem,
    LinearProblem,
    ProblemTable,
    PythonProblem,
    RowTable,
    TwoStageProblem,
)
from irsmd_dist.spec.values import at, identify, plain, to_positive

_SQUARED = LOSSES["squared"]


@singledispatch
def build(table: ProblemTable, inputs: Inputs) -> Problem:
    raise NotImplementedError(type(table))


def _with_h(problem: Problem, table: RowTable, loss: LossKind, open_rows: OpenRows, inputs: Inputs) -> Problem:
    if table.h is None:
        return problem
    term, digest = read_term(table.h, problem, loss, open_rows, inputs)
    shape = tuple(table.h["tv"]) if isinstance(table.h, Mapping) and "tv" in table.h else problem.shape
    return replace(problem, term=term, shape=shape, fingerprint=problem.fingerprint | {"h": digest})


@build.register
def _linear(table: LinearProblem, inputs: Inputs) -> Problem:
    return next(linear_problems(table, inputs))


def linear_problems(table: LinearProblem, inputs: Inputs) -> Iterator[Problem]:
    """One, or one for each class. Those share one reading of the data."""
    options = DataOptions(**{key: value for key, value in table.given().items() if key in DataOptions.model_fields})
    loss, own = read_loss(table, inputs)
    train = inputs.open(TRAINING, table.data, table.labels, options, loss.classifies)

    def more_rows(role: Role, source: Any, labels: Any) -> Dataset:
        return inputs.open(role, source, labels, options, loss.classifies, train.encoding)

    test = None if table.test is None else more_rows(Role("test", "test_labels"), table.test, table.test_labels)
    fingerprint = {"data": train.fingerprint} | ({"test": test.fingerprint} if test else {}) | own
    problem = linear_problem(
        train,
        loss,
        name=train.name,
        test=test,
        data_key=identify(fingerprint, options.model_dump(mode="json"), own or table.loss, table.huber_delta),
        domain=table.domain(train.columns),
        penalty=table.net(),
        fingerprint=fingerprint,
        notes=(*train.notes, *(test.notes if test else ())),
    )
    each = train.encoding.classes and train.encoding.classes.each
    for positive in range(len(each)) if each else [None]:
        yield _with_h(replace(problem, positive=positive), table, loss, more_rows, inputs)


@build.register
def _inverse(table: InverseProblem, inputs: Inputs) -> Problem:
    common: dict[str, Any] = {"penalty": table.net(), "grid_defaults": {"batch": "full"}}
    open_rows = partial(inputs.open, options=DataOptions(), classify=False)
    if table.name and table.n:
        problem = _named(table, table.name, table.n, inputs, common)
    elif is_operator(table.matrix):
        problem = operator_problem(table, inputs, **common)
    else:
        data = open_rows(EQUATIONS, table.matrix, table.rhs)
        common |= {"notes": tuple(filter(is_warning, data.notes)), "fingerprint": {"matrix": data.fingerprint}}
        problem = linear_problem(
            data, _SQUARED, name=data.name, summed=True, domain=table.domain(data.columns), **common
        )
    if table.true_x is not None:
        with at("[problem] true_x"):
            true = inputs.vector(picture := inputs.array(table.true_x), problem.n)
        fingerprint = problem.fingerprint | {"true_x": identify(true.tolist())}
        problem = replace(problem, true_solution=true, shape=picture.shape, fingerprint=fingerprint)
    return _with_h(problem, table, _SQUARED, open_rows, inputs)


def _named(table: InverseProblem, name: str, n: int, inputs: Inputs, common: dict[str, Any]) -> Problem:
    generator, domain = GENERATORS[name], table.domain(n)
    matrix, true = generator.build(n)
    rhs = with_noise(matrix @ true, table.noise, table.noise_seed)
    return linear_problem(
        open_dataset(matrix, DataOptions(), classify=False, base=inputs.base, labels=rhs),
        _SQUARED,
        name=name,
        summed=True,
        data_key=identify(name, n, table.noise, table.noise_seed),
        domain=domain,
        fingerprint={},
        shortcut=generator.shortcut(matrix, rhs),
        is_named=True,
        noisy=table.noise > 0,
        true_solution=true,
        **common,
    )


@build.register
def _two_stage(table: TwoStageProblem, inputs: Inputs) -> Problem:
    if table.smps:
        program = read_smps(inputs.path(table.smps), inputs.path(table.stoch) if table.stoch else None)
        return linear_two_stage(program, table.mu_h)
    assert table.first and table.second
    # Going through a DataFrame or a dict would give its keys.
    scenarios = table.scenarios.to_numpy() if hasattr(table.scenarios, "to_numpy") else table.scenarios
    if not isinstance(scenarios, list | tuple | range | np.ndarray) or not 0 < len(scenarios) <= MAX_SCENARIOS:
        raise InputError(f"[problem] scenarios must be a list of 1 to {MAX_SCENARIOS:,} values of ξ.")
    count = len(scenarios)
    with at("[problem] probabilities"):
        given = np.full(count, 1 / count) if table.probabilities is None else np.ravel(table.probabilities)
        chances = np.array([to_positive(chance) for chance in plain(given.tolist())])
        if len(chances) != count or abs(chances.sum() - 1) > 1e-6:
            raise InputError(f"must be {count} numbers, one for each scenario, that sum to 1.")
    domain = table.domain(table.first + table.second)
    if not isinstance(domain, Box):
        raise InputError("[problem] set must be a box for a two-stage program. State other constraints in u or w.")
    if not isinstance(domain.lower, float):
        domain = Box(*(for_each_scenario(bounds, table.first, count) for bounds in domain))
    problem = NonlinearTwoStage(
        name="two-stage",
        n=table.first + table.second * count,
        domain=domain,
        penalty=ElasticNet(table.mu_h, 0.0),
        samples=count,
        fingerprint={},
        probabilities=chances / chances.sum(),
        first=table.first,
        functions={name: getattr(table, name) for name in "cqtwu"},
        scenarios=list(scenarios),
    )
    return probed(problem)


@build.register
def _python(table: PythonProblem, inputs: Inputs) -> Problem:
    assert table.n and table.f and table.f_subgradient
    term, net = None, ElasticNet(0.1 if table.mu_h is None else table.mu_h, table.l1)
    if table.h and table.h_subgradient:
        net, term = (
            ElasticNet(0.0, 0.0),
            OwnTerm(
                functions=OracleSum("h", table.h, table.h_subgradient),
                samples=SEEDS,
                smoothness=table.h_lipschitz,
                modulus=table.mu_h or 0.0,
                proximal=table.h_prox,
                has_prox=bool(table.h_prox),
            ),
        )
    problem = Oracles(
        name="python",
        n=table.n,
        domain=table.domain(table.n),
        penalty=net,
        term=term,
        samples=SEEDS,
        fingerprint={},
        functions=OracleSum("f", table.f, table.f_subgradient, table.f_gradient),
        curvature=table.lipschitz,
        matrix_norm=1.0,
    )
    if table.f_gradient or table.lipschitz:
        unaided = [problem.functions] * (not table.f_gradient) + ([term.functions] if term else [])
        problem = replace(problem, is_exact=not any(is_random(problem, functions) for functions in unaided))
    return probed(problem)

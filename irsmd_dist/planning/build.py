"""Build a `Problem` from a [problem] table, by opening the data and trying out the functions that the table names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import warnings_among
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Box
from irsmd_dist.data.dataset import Dataset, open_dataset
from irsmd_dist.data.options import DataOptions
from irsmd_dist.data.smps.program import MAX_SCENARIOS, read_smps
from irsmd_dist.data.sources import EQUATIONS, TRAINING, SourceKeys
from irsmd_dist.planning import ids
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.loss import read_loss
from irsmd_dist.planning.operators import is_operator, operator_problem
from irsmd_dist.planning.outer import OpenRows, read_term
from irsmd_dist.planning.trial_points import depends_on_sample, with_trial_fingerprint
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.functions import SEEDS, FunctionProblem, FunctionSum, OwnTerm
from irsmd_dist.problems.inverse import GENERATORS, with_noise
from irsmd_dist.problems.linear import linear_problem
from irsmd_dist.problems.losses import LOSSES, LossKind
from irsmd_dist.problems.two_stage import NonlinearTwoStage, for_each_scenario
from irsmd_dist.problems.two_stage_linear import linear_two_stage
from irsmd_dist.spec.hashing import short_hash
from irsmd_dist.spec.problems import (
    InverseProblem,
    LinearProblem,
    MatrixProblemTable,
    ProblemTable,
    PythonProblem,
    TwoStageProblem,
)
from irsmd_dist.spec.values import at, to_json, to_positive

_SQUARED = LOSSES["squared"]


@singledispatch
def build(table: ProblemTable, inputs: Inputs) -> Problem:
    """Build an optimisation problem from `table`, the settings in the [problem] section of a sweep file.

    `inputs` opens the files that they name. Each kind of problem registers its own version of this function, which is
    chosen by the type of `table`.
    """
    raise NotImplementedError(type(table))


def _with_h(
    problem: Problem, table: MatrixProblemTable, loss: LossKind, open_rows: OpenRows, inputs: Inputs
) -> Problem:
    """Return the problem with the regulariser added that the user's setting `h` describes, if there is one.

    `table` has the problem's settings, and `inputs` opens files. If the regulariser is the loss on validation data,
    `loss` is that loss and `open_rows` opens that data.
    """
    if table.h is None:
        return problem
    term, digest = read_term(table.h, problem, loss, open_rows, inputs)
    shape = tuple(table.h["tv"]) if isinstance(table.h, Mapping) and "tv" in table.h else problem.shape
    return replace(problem, term=term, shape=shape, fingerprint=problem.fingerprint | {"h": digest})


@build.register
def _build_linear(table: LinearProblem, inputs: Inputs) -> Problem:
    """Build the problem of fitting a linear model, from the settings in `table` and the data that `inputs` opens."""
    return next(linear_problems(table, inputs))


def linear_problems(table: LinearProblem, inputs: Inputs) -> Iterator[Problem]:
    """Yield the problem of fitting the linear classifier or regression model that the settings in `table` describe.

    With the setting classes = "each", yield one problem for each class, to separate it from the rest. `inputs` reads
    the data once, however many classes there are.
    """
    options = DataOptions(**{key: value for key, value in table.given().items() if key in DataOptions.model_fields})
    loss, loss_fingerprint = read_loss(table, inputs)
    train = inputs.open(TRAINING, table.data, table.labels, options, loss.classifies)

    def open_like_train(role: SourceKeys, source: Any, labels: Any) -> Dataset:
        """Open test or validation rows, with the columns and classes of the training rows."""
        return inputs.open(role, source, labels, options, loss.classifies, train.encoding)

    test = (
        None
        if table.test is None
        else open_like_train(SourceKeys("test", "test_labels"), table.test, table.test_labels)
    )
    fingerprint = {"data": train.fingerprint} | ({"test": test.fingerprint} if test else {}) | loss_fingerprint
    reading = options.model_dump(mode="json")
    # Two own losses can have the same fingerprint, and must still not share their sums.
    which_loss = inputs.code_of("loss", table.loss) if loss_fingerprint else table.loss
    problem = linear_problem(
        train,
        loss,
        name=train.name,
        test=test,
        data_key=short_hash(fingerprint, reading, which_loss, table.huber_delta),
        domain=table.domain(train.columns),
        penalty=table.elastic_net(),
        fingerprint=fingerprint,
        notes=(*train.notes, *(test.notes if test else ())),
    )
    each = train.encoding.classes and train.encoding.classes.each
    for positive in range(len(each)) if each else [None]:
        yield _with_h(replace(problem, positive=positive), table, loss, open_like_train, inputs)


@build.register
def _build_inverse(table: InverseProblem, inputs: Inputs) -> Problem:
    """Build the least-squares problem with f(x) = ‖Ax − b‖² that the user's settings in `table` describe.

    A is the matrix of a bundled test problem, or the user's own matrix or linear operator. `inputs` opens the files.
    """
    common: dict[str, Any] = {"penalty": table.elastic_net(), "grid_defaults": {"batch": "full"}}
    open_rows = partial(inputs.open, options=DataOptions(), classify=False)
    if table.name and table.n:
        problem = _named_inverse_problem(table, table.name, table.n, inputs, common)
    elif is_operator(table.matrix):
        problem = operator_problem(table, inputs, **common)
    else:
        data = open_rows(EQUATIONS, table.matrix, table.rhs)
        common |= {"notes": tuple(warnings_among(data.notes)), "fingerprint": {"matrix": data.fingerprint}}
        problem = linear_problem(
            data, _SQUARED, name=data.name, summed=True, domain=table.domain(data.columns), **common
        )
    if table.true_x is not None:
        with at("[problem] true_x"):
            as_given = inputs.array(table.true_x)
            true_x = inputs.vector(as_given, problem.n)
        fingerprint = problem.fingerprint | {"true_x": ids.vector_digest(true_x)}
        problem = replace(problem, true_solution=true_x, shape=as_given.shape, fingerprint=fingerprint)
    return _with_h(problem, table, _SQUARED, open_rows, inputs)


def _named_inverse_problem(table: InverseProblem, name: str, n: int, inputs: Inputs, common: dict[str, Any]) -> Problem:
    """Generate a bundled least-squares test problem, such as "phillips", with n unknowns.

    `table` has the user's settings, such as the level of noise in the data. `common` has further keyword arguments for
    the `Problem`, such as its regulariser.
    """
    generator, domain = GENERATORS[name], table.domain(n)
    matrix, true_x = generator.build(n)
    rhs = with_noise(matrix @ true_x, table.noise, table.noise_seed)
    return linear_problem(
        open_dataset(matrix, DataOptions(), classify=False, base=inputs.base, labels=rhs),
        _SQUARED,
        name=name,
        summed=True,
        data_key=short_hash(name, n, table.noise, table.noise_seed),
        domain=domain,
        fingerprint={},
        shortcut=generator.shortcut(matrix, rhs),
        is_named=True,
        noisy=table.noise > 0,
        true_solution=true_x,
        **common,
    )


@build.register
def _build_two_stage(table: TwoStageProblem, inputs: Inputs) -> Problem:
    """Build a two-stage stochastic program from the user's settings in `table`.

    They give either Python functions for its costs and constraints, or files in SMPS, the standard text format for
    stochastic linear programs.
    """
    if table.smps:
        program = read_smps(inputs.path(table.smps), inputs.path(table.stoch) if table.stoch else None)
        return linear_two_stage(program, table.mu_h)
    assert table.first and table.second
    # Iterating over a DataFrame or a dict would give its keys, so a frame is converted and a dict is refused.
    scenarios = table.scenarios.to_numpy() if hasattr(table.scenarios, "to_numpy") else table.scenarios
    if not isinstance(scenarios, list | tuple | range | np.ndarray) or not 0 < len(scenarios) <= MAX_SCENARIOS:
        raise InputError(
            f"[problem] scenarios must be a list of 1 to {MAX_SCENARIOS:,} values of ξ. "
            "Each is one outcome of the random data, and is passed to your functions."
        )
    count = len(scenarios)
    with at("[problem] probabilities"):
        given = np.full(count, 1 / count) if table.probabilities is None else np.ravel(table.probabilities)
        probabilities = np.array([to_positive(each) for each in to_json(given.tolist())])
        if len(probabilities) != count or abs(probabilities.sum() - 1) > 1e-6:
            raise InputError(f"must be {count} numbers, one for each scenario, that sum to 1.")
    domain = table.domain(table.first + table.second)
    if not isinstance(domain, Box):
        raise InputError(
            "[problem] set must be a box for a two-stage program. State other constraints in u or w. "
            "These are your constraint functions: u(z) for the first stage, and w(y, xi) for the second."
        )
    if not isinstance(domain.lower, float):
        domain = Box(*(for_each_scenario(bounds, table.first, count) for bounds in domain))
    problem = NonlinearTwoStage(
        name="two-stage",
        n=table.first + table.second * count,
        domain=domain,
        penalty=ElasticNet(table.mu_h, 0.0),
        samples=count,
        fingerprint={},
        probabilities=probabilities / probabilities.sum(),
        first=table.first,
        functions={name: getattr(table, name) for name in ("c", "q", "t", "w", "u")},
        scenarios=list(scenarios),
    )
    return with_trial_fingerprint(problem)


@build.register
def _build_from_oracles(table: PythonProblem, inputs: Inputs) -> Problem:
    """Build the problem whose f, and perhaps h, are the user's Python functions."""
    assert table.n and table.f and table.f_subgradient
    term = None
    penalty = ElasticNet(0.1 if table.mu_h is None else table.mu_h, table.l1)
    if table.h and table.h_subgradient:
        penalty = ElasticNet(0.0, 0.0)
        term = OwnTerm(
            functions=FunctionSum("h", table.h, table.h_subgradient),
            samples=SEEDS,
            smoothness=table.h_lipschitz,
            modulus=table.mu_h or 0.0,
            proximal=table.h_prox,
            has_prox=bool(table.h_prox),
        )
    problem = FunctionProblem(
        name="python",
        n=table.n,
        domain=table.domain(table.n),
        penalty=penalty,
        term=term,
        samples=SEEDS,
        fingerprint={},
        functions=FunctionSum("f", table.f, table.f_subgradient, table.f_gradient),
        curvature=table.lipschitz,
        matrix_norm=1.0,
    )
    if table.f_gradient or table.lipschitz:
        # Full-gradient methods need exact gradients. A subgradient oracle can serve as one only if it is not random.
        must_be_exact = [] if table.f_gradient else [problem.functions]
        if term:
            must_be_exact.append(term.functions)
        problem = replace(problem, is_exact=not any(depends_on_sample(problem, each) for each in must_be_exact))
    return with_trial_fingerprint(problem)

"""Two-stage programs: reading SMPS files, the steps on them, and their optima against CVXPY."""

import contextlib
import hashlib
import shutil

import cvxpy as cp
import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.data.files.file import digest
from irsmd_dist.data.smps.core import OBJECTIVE, RHS, read_core
from irsmd_dist.data.smps.program import read_smps
from irsmd_dist.methods.algorithm1 import ir_smd
from irsmd_dist.problems.shards import LocalShards
from tests.helpers import ROOT, kernels_of, plan_of, real_data, run_here

EXAMPLES = ROOT / "sweeps/examples"


def problem_of(smps, **keys):
    return next(iter(plan_of({"kind": "two-stage", "smps": smps, **keys}).cases.values())).problem


def optimum_of(**keys):
    with pytest.warns(RuntimeWarning, match="several solutions"):
        return irsmd_dist.reference(irsmd_dist.TwoStageProblem(**keys)).h


@pytest.fixture
def bakery(tmp_path):
    def edited(suffix="", old="", new="", encoding="utf-8"):
        for source in EXAMPLES.glob("bakery.*"):
            text = source.read_text()
            if source.suffix == suffix:
                assert old in text
                text = text.replace(old, new)
            (tmp_path / source.name).write_text(text, encoding, newline="\n" if encoding == "utf-8" else "\r\n")
        return tmp_path / "bakery"

    return edited


def bakery_cost(decision=None):
    rye, white, chances = np.repeat([80, 140], 3), np.tile([150, 220, 300], 2), np.tile([1, 2, 1], 2) / 8
    z, y = cp.Variable(2, nonneg=True), cp.Variable((4, 6), nonneg=True)
    limits = [1.5 * z[0] + z[1] <= 400, y[0] <= z[0], y[1] + y[3] <= z[1], y[0] <= rye, y[1] + y[2] == white]
    cost = np.array([1.4, 1]) @ z - np.array([4.2, 3, 0.4, 0.3]) @ y @ chances
    limits += [] if decision is None else [z == np.array(decision)]
    return cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)


def test_the_bakery_against_its_model_written_out():
    optimum = bakery_cost()
    assert optimum_of(smps=EXAMPLES / "bakery") == pytest.approx(optimum, rel=1e-7)
    run = irsmd_dist.solve(irsmd_dist.TwoStageProblem(smps=EXAMPLES / "bakery"), lambda0=3, iterations=2_000_000)
    assert run.extras["expected_cost"] == run.h == pytest.approx(optimum, rel=5e-3)
    assert run.extras["violation"] < 0.4 and not run.theorem1


def test_steps_equal_algorithm_1_with_a_sampled_h():
    table = {"kind": "two-stage", "smps": EXAMPLES / "bakery", "mu_h": 1e-3}
    problem = problem_of(table["smps"], mu_h=1e-3)
    terms = LocalShards(problem).borrow(0)
    rows, targets = terms["f"].matrix.toarray().reshape(6, -1, problem.n), terms["f"].targets.reshape(6, -1)
    f, h = (SamplePath(0, 0).draw(stream, 0, 200, 1, 6, problem.probabilities)[:, 0] for stream in "fh")

    def g_f(x, k):
        return (rows[f[k]] @ x > targets[f[k]]) @ rows[f[k]]

    def g_h(x, k):
        return terms["h"].matrix.toarray()[h[k]] + 1e-3 * problem.cost_scale * x

    def prox(x, y):
        return np.maximum(x - y * problem.ranges**2, 0)

    for serve in ("factored", "evaluated"):
        plan = plan_of(table, {"gamma0": [0.01, 0.02, 0.03], "lambda0": 1, "x0": 1.3}, iterations=200)
        for run in run_here(plan, shards=8, serve=serve).values():
            expected = ir_smd(g_f, g_h, prox, np.full(problem.n, 1.3), 200, **run["point"].parameters)
            np.testing.assert_allclose(run["x"], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "stoch", "lambda0", "optimum", "rhs_scale"),
    [
        ("lands", "lands.sto", 30, 381.8533, 12),
        ("lands", "lands-blocks.sto", 30, 381.8533, 12),
        ("farmer", "farmer.sto", 3, -108_390, 500),
    ],
)
def test_textbook_programs(tmp_path, name, stoch, lambda0, optimum, rhs_scale):
    shutil.copytree(real_data("smps"), tmp_path / "smps", copy_function=shutil.copyfile)
    core = tmp_path / "smps" / f"{name}.cor"
    core.write_text(core.read_text().replace("500.5", "500"))
    problem = problem_of(core, stoch=core.with_name(stoch))
    assert optimum_of(smps=core, stoch=core.with_name(stoch)) == pytest.approx(optimum, rel=1e-6)
    assert any("relaxed" in note.text for note in problem.notes) == (name == "farmer")
    table = irsmd_dist.TwoStageProblem(smps=core, stoch=core.with_name(stoch))
    run = irsmd_dist.solve(table, lambda0=lambda0, iterations=2_000_000)
    print(stoch, run.h / optimum - 1, run.extras)
    assert run.extras["expected_cost"] == pytest.approx(optimum, rel=5e-3)
    assert run.extras["violation"] < 1e-3 * rhs_scale


@pytest.mark.slow
def test_the_nonlinear_example_matches_cvxpy():
    z, y = cp.Variable(2, nonneg=True), cp.Variable((3, 2), nonneg=True)
    cost = np.array([1, 0.5]) @ cp.square(z) + np.array([0.3, 0.5, 0.2]) @ cp.exp(y) @ np.array([0.4, 1])
    limits = [*(y[i] <= z for i in range(3)), cp.sum(y, axis=1) >= np.array([0.6, 1, 1.3]), cp.sum_squares(z) <= 0.9]
    optimum = cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
    problem = irsmd_dist.TwoStageProblem(factory=f"{EXAMPLES}/nonlinear.py:make")
    run = irsmd_dist.solve(problem, b=0.3, r=-4, gamma0=0.3, lambda0=2, iterations=30_000)
    print(run.h, optimum, run.extras)
    assert run.h == pytest.approx(optimum, rel=0.01) and run.extras["violation"] < 0.01


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        (".tim", "ENDATA", "    STALE WHTDEM LATER\nENDATA", "bakery.tim: .*names 3 stages"),
        (".sto", "DISCRETE", "NORMAL", "line 3: INDEP NORMAL is not supported"),
        (".sto", "0.25\n    RHS", "0.35\n    RHS", "probabilities of RHS in WHTDEM sum to 1.1"),
        (".sto", "RHS       RYEDEM     80", "RYS RYEDEM 80", 'line 3: the core file has no column "RYS"'),
        (".sto", "RYEDEM", "OVEN", "line 3: a first-stage row cannot be random"),
        (".cor", "1.4", "1,4", 'line 12: "1,4" is not a finite number. Write a decimal point'),
        (".cor", "RYELEFT   -1", "RYLEFT -1", 'line 13: the core file has no row "RYLEFT"'),
        (".cor", "ENDATA", " RHS OVEN 5\nENDATA", "line 25: .*gives a second, different value"),
        (".cor", "ROWS", "OBJNAME GAIN\nROWS", 'OBJNAME names "GAIN"'),
        (".cor", "ENDATA", "", "ends without ENDATA"),
        (".cor", "WHTLEFT   1\nRHS", "OVEN 1\nRHS", '"STALE" appears in a first-stage row'),
        (
            ".sto",
            "INDEP         DISCRETE\n",
            "INDEP DISCRETE\n"
            + "".join(f" {column} COST {v} 0.02\n" for column in ("STALE", "BUYWHT", "RYE") for v in range(50)),
            "750,000 scenarios",
        ),
    ],
)
def test_refusals(bakery, suffix, old, new, message):
    with pytest.raises(InputError, match=message):
        read_smps(bakery(suffix, old, new))


def test_stages_with_a_blank_in_their_names(bakery):
    stem, clean = bakery(".tim", "DAY", "Stage 2"), read_smps(EXAMPLES / "bakery")
    stem.with_suffix(".sto").write_text(stem.with_suffix(".sto").read_text().replace("DAY", "Stage 2"))
    np.testing.assert_array_equal(read_smps(stem).values, clean.values)
    for body in ("BLOCKS DISCRETE\n BL B Stage 2 1", "SCENARIOS\n SC A ROOT 1 Stage 2 $ all"):
        stem.with_suffix(".sto").write_text(f"STOCH X\n{body}\n RHS RYEDEM 7\nENDATA")
        assert read_smps(stem).values.tolist() == [[7]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RHS\n", "    STALE COST -0.3\nRHS\n"),
        ("ENDATA", "    RHS OVEN 400.0\nENDATA"),
        ("ROWS\n", "OBJNAME\n    COST\nROWS\n N SPARE\n"),
        ("ROWS\n", "OBJNAME COST\nOBJSENSE\nMIN\nROWS\n N SPARE\n"),
        ("RYELEFT   -1", "RYELEFT -1 $ what is left"),
        (" L  OVEN", "$ capacity\n L  OVEN $hours"),
        ("RYEDEM     100", "RYEDEM 1e30"),
    ],
)
def test_what_mps_allows(bakery, old, new):
    assert optimum_of(smps=bakery(".cor", old, new)) == pytest.approx(bakery_cost(), rel=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "plainly"),
    [
        ("ROWS", "OBJSENSE\nMAX\nROWS", "OBJSENSE\n    MAXIMIZE\nROWS"),
        ("ROWS", "OBJSENSE\nmaximize\nROWS", "OBJSENSE MAX\nROWS"),
        ("ENDATA", "BOUNDS\n BV RYE 1\nENDATA", "BOUNDS\n BV RYE\nENDATA"),
        ("ENDATA", "BOUNDS\n MI RYE 0\nENDATA", "BOUNDS\n LO RYE -1e30\nENDATA"),
    ],
)
def test_two_spellings_of_one_core(bakery, old, new, plainly):
    first, second = (read_smps(bakery(".cor", old, text)).core for text in (new, plainly))
    assert first == second != read_smps(bakery()).core


def test_an_infinite_right_hand_side_frees_its_row(bakery):
    assert optimum_of(smps=bakery(".cor", "400", "1e30")) == pytest.approx(
        optimum_of(smps=bakery(".cor", "400", "9e3"))
    )
    with pytest.raises(InputError, match="line 24: an infinite right-hand side can only free"):
        read_smps(bakery(".cor", "WHTDEM    200", "WHTDEM 1e30"))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("BOUNDS\n UP B1 RYE 4\n", " UP B2 RYE 9\n FR B2 WHITE\n"),
        ("RANGES\n R1 OVEN 4\n", " R2 OVEN 9\n"),
        ("", " OTHER OVEN 9 RYELEFT 1\n"),
    ],
)
def test_only_the_first_set_is_read(bakery, first, second):
    alone = read_smps(bakery(".cor", "ENDATA", f"{first}ENDATA")).core
    stem = bakery(".cor", "ENDATA", f"{first}{second}ENDATA")
    program = read_smps(stem)
    assert (program.core.bounds, program.core.margins, program.core.entries) == (
        alone.bounds,
        alone.margins,
        alone.entries,
    )
    with pytest.warns(irsmd_dist.InputWarning, match="Only the first"):
        irsmd_dist.solve(irsmd_dist.TwoStageProblem(smps=stem), iterations=5)
    of_format_1 = "".join(digest(stem.with_suffix(suffix)) for suffix in (".cor", ".tim", ".sto"))
    assert program.fingerprint != hashlib.sha256(of_format_1.encode()).hexdigest()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_on_windows(bakery, encoding):
    clean, saved = read_smps(EXAMPLES / "bakery"), read_smps(bakery(".cor", "Rye", "Seigle à", encoding))
    assert saved.core == clean.core
    np.testing.assert_array_equal(saved.values, clean.values)


def test_blocks_and_scenarios_inherit(bakery):
    stem, expected = bakery(), [[80, 150], [80, 220], [140, 220]]
    for body in (
        "BLOCKS DISCRETE\n BL B T .2\n RHS RYEDEM 80 WHTDEM 150\n"
        " BL B T .3\n RHS WHTDEM 220\n BL B T .5\n RHS RYEDEM 140 WHTDEM 220",
        "SCENARIOS\n SC A 'ROOT' .2 T\n RHS RYEDEM 80 WHTDEM 150\n"
        " SC B A .3 T\n RHS WHTDEM 220\n SC C B .5 T\n RHS RYEDEM 140",
    ):
        stem.with_suffix(".sto").write_text(f"STOCH X\n{body}\nENDATA")
        program = read_smps(stem)
        assert (program.values.tolist(), program.probabilities.tolist()) == (expected, [0.2, 0.3, 0.5])


@given(st.integers(0, 10**6))
def test_a_core_file_reads_as_highs_reads_it(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    lines = ["NAME X", "ROWS", " N C", *(f" {rng.choice(list('LGE'))} R{i}" for i in range(4)), "COLUMNS"]
    lines += [f" X{j} {row} {rng.normal()!r}" for j in range(5) for row in ("C", f"R{j % 4}", f"R{(j + 1) % 4}")]
    lines += [
        "RHS",
        *(f" B R{i} {rng.normal()!r}" for i in range(3)),
        "RANGES",
        f" W R0 {rng.normal()!r} R3 2",
        "BOUNDS",
    ]
    lines += [f" {rng.choice(['UP', 'LO', 'FX'])} D X{j} {rng.random()!r}" for j in range(3)]
    lines += [f" {rng.choice(['FR', 'MI', 'PL'])} D X3", "ENDATA", ""]
    path = tmp_path_factory.mktemp("core") / "x.mps"
    path.write_text("\n".join(lines))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    lp, core = highs.getLp(), read_core(path)
    rhs = np.array([core.entries.get((row, RHS), 0) for row in range(4)])
    np.testing.assert_allclose(rhs[:, None] + core.margins, np.transpose([lp.row_lower_, lp.row_upper_]))
    np.testing.assert_array_equal(core.bounds, np.transpose([lp.col_lower_, lp.col_upper_]))
    np.testing.assert_array_equal([core.entries[OBJECTIVE, j] for j in range(5)], lp.col_cost_)
    assert sorted(v for (i, j), v in core.entries.items() if i >= 0 and j >= 0) == sorted(lp.a_matrix_.value_)


@settings(max_examples=300)
@given(suffix=st.sampled_from([".cor", ".tim", ".sto"]), random=st.randoms(use_true_random=True))
def test_mutated_files_give_a_usable_program_or_a_clear_error(bakery, suffix, random):
    path = bakery().with_suffix(suffix)
    lines = [line.split(" ") for line in path.read_text().split("\n")]
    words = [word for line in lines for word in line if word] + [
        "",
        "nan",
        "1e999",
        "0",
        "-1",
        "BL",
        "SC",
        "\nRANGES\n",
        "\nBOUNDS\n UP",
    ]
    for _ in range(random.randint(1, 3)):
        line = random.choice(lines)
        line[random.choice([i for i, word in enumerate(line) if word] or [0])] = random.choice(words)
    path.write_text("\n".join(" ".join(line) for line in lines))
    with contextlib.suppress(InputError):
        problem = problem_of(path)
        assert np.isfinite(LocalShards(problem).borrow(0)["f"].matrix.data).all() and (problem.ranges > 0).all()


@pytest.mark.parametrize("mirror", ["diagonal", "scenarios"])
@pytest.mark.parametrize("batch", [1, 3])
def test_the_step_that_costs_only_the_drawn_scenarios_equals_algorithm_1(bakery, mirror, batch):
    path = bakery()
    demands = "".join(f"    RHS  {row}  {50 + 9 * j}  DAY  0.04\n" for row in ("RYEDEM", "WHTDEM") for j in range(25))
    path.with_suffix(".sto").write_text(f"STOCH bakery\nINDEP DISCRETE\n{demands}ENDATA\n")
    problem = problem_of(path)
    terms, count = LocalShards(problem).borrow(0), problem.samples
    rows, targets = terms["f"].matrix, terms["f"].targets
    group, shares = len(targets) // count, np.ones(problem.n)
    shares[problem.first :] = 1 / count if mirror == "scenarios" else 1
    f, h = (SamplePath(0, 0).draw(stream, 0, 400, batch, count, problem.probabilities) for stream in "fh")

    def g_f(x, k):
        drawn = (f[k][:, None] * group + np.arange(group)).ravel()
        return (rows[drawn] @ x > targets[drawn]) @ rows[drawn] / batch

    def g_h(x, k):
        return terms["h"].matrix[h[k]].toarray().mean(axis=0)

    def prox(x, y):
        return np.maximum(x - y * problem.ranges**2 / shares, 0)

    grid = {"gamma0": [0.01, 0.02, 0.03], "lambda0": 1, "x0": 1.3, "r": [-4, 0], "mirror": mirror, "batch": batch}
    plan = plan_of({"kind": "two-stage", "smps": path}, grid, iterations=400)
    assert kernels_of(plan) == {"TouchedKernel"}
    for run in run_here(plan, shards=3).values():
        expected = ir_smd(g_f, g_h, prox, np.full(problem.n, 1.3), 400, **run["point"].parameters)
        np.testing.assert_allclose(run["x"], expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("x0", [20, 100, 170])
def test_the_decision_cost_is_that_of_the_best_recourse(x0):
    run = irsmd_dist.solve(irsmd_dist.TwoStageProblem(smps=EXAMPLES / "bakery"), x0=x0, gamma0=1e-9, iterations=1)
    optimum = bakery_cost(run.extras["first_stage"])
    assert run.extras["decision_cost"] == pytest.approx(optimum, rel=1e-7) and np.isinf(optimum) == (x0 == 170)

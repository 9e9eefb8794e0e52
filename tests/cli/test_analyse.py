import csv
import io
import json

import pytest
from click.testing import CliRunner

from irsmd_dist.cli import analyse
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.dataset import open_dataset
from irsmd_dist.data.options import DataOptions
from tests.analysis.made_up import bowl, point, write


def run(command, *arguments):
    runner = CliRunner(env={"COLUMNS": "80"})
    result = runner.invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_best_as_json_agrees_with_the_table(tmp_path):
    results = write(tmp_path, bowl(gamma0=[0.1, 1, 1000], lambda0=[0.01, 0.1]))
    [best] = json.loads(run(analyse.best, tmp_path, "--json").stdout, parse_constant=pytest.fail)
    paths = results.runs.query("gamma0 == 1 and lambda0 == 0.1")
    assert best["point_id"] == paths["point_id"].iloc[0]
    assert best["h"] == pytest.approx(paths["h"].mean())
    assert (repr(best["batch"]), best["delta"], best["theorem1"]) == ("1", None, True)
    assert best["try_next"] == {"lambda0": pytest.approx([0.1, 10])}
    assert "Best point: ir-smd with gamma0=1 lambda0=0.1, for 10,000 steps." in run(analyse.best, tmp_path).stdout


def test_best_before_any_run(tmp_path):
    write(tmp_path, [], planned=5)
    assert run(analyse.best, tmp_path).stdout == "No run has finished yet.\n"
    assert json.loads(run(analyse.best, tmp_path, "--json").stdout) == []


def test_a_running_sweep_says_how_far_it_is(tmp_path):
    write(tmp_path, [point([0.1, "diverged"], 1)], planned=5)
    assert "Finished 2 of 5 runs at 1 point, of which 1 diverged." in run(analyse.best, tmp_path).stdout


def test_many_problems_get_a_row_each_and_one_can_be_opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the last line names the folder, and is never wrapped
    labels = [f"phillips n={n}" for n in range(15)]
    write(tmp_path, [runs for label in labels for runs in bowl(1, {"problem": label}, gamma0=[0.1, 1, 10])])
    lines = run(analyse.best, tmp_path).stdout.splitlines()
    assert [line.split("  ")[0] for line in lines if line.startswith("phillips")] == labels
    assert max(map(len, lines)) <= 80
    assert run(analyse.best, tmp_path, "--problem", labels[3]).stdout.count("Best point") == 1


def test_methods_are_set_side_by_side(tmp_path):
    write(tmp_path, [point(0.9e-4, 0.2), point(0.5, 0, method="smd"), point("diverged", 0, method="mng")])
    lines = [line.split() for line in run(analyse.best, tmp_path).stdout.splitlines()]
    assert ["ir-smd", "9e-5", "0.2", "10000", "2", "100", "0.02"] in lines
    assert ["smd", "0.5", "0", "10000", "2", "-", "-"] in lines
    [best] = json.loads(run(analyse.best, tmp_path, "--json").stdout)
    assert [method["rows_to_tolerance"] for method in best["methods"]] == [100, None, None]


def test_names_stay_text_in_the_terminal(tmp_path):
    write(tmp_path, [point(0, 1, problem="[/bold]:smile:\x1b[2J"), point(0, 1, problem="other")])
    assert "[/bold]:smile: [2J" in run(analyse.best, tmp_path).stdout


def test_exported_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["<b>=1+1", "=1+1", "@SUM(A1)", "-1", 'a,"b"']
    write(tmp_path, [point(0, 1, x=[1, -2, 3, 4, 0.1 + 0.2], problem="+x")], feature_names=names)
    solution = rows(run(analyse.export, tmp_path, "solution"))
    assert [row["feature"] for row in solution] == ["<b>=1+1", "'=1+1", "'@SUM(A1)", "-1", 'a,"b"']
    assert [float(row["x"]) for row in solution] == [1, -2, 3, 4, 0.1 + 0.2]
    assert [(row["problem"], row["rank"]) for row in rows(run(analyse.export, tmp_path, "summary"))] == [("'+x", "1")]


def test_report_is_written_beside_the_tables_or_refused_with_the_path(tmp_path):
    write(tmp_path, [point(0, 1)])
    assert run(analyse.report, tmp_path).stdout.strip() == str(tmp_path / "report.html")
    assert "Best point" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=r"nowhere.r\.html: cannot be written"):
        run(analyse.report, tmp_path, "--out", tmp_path / "nowhere" / "r.html")


def test_only_a_linear_model_predicts(tmp_path):
    write(tmp_path, [point(0, 1)], settings={"kind": "inverse"})
    with pytest.raises(InputError, match="not a linear model"):
        run(analyse.predict, tmp_path, "new.svm")


def trained(tmp_path, name, text, x, **options):
    """A results folder whose solution is `x`, for data read from this text."""
    (tmp_path / name).write_text(text)
    encoding = open_dataset(name, DataOptions(**options), classify=True, base=tmp_path).encoding
    stored = {"encoding": encoding.model_dump(mode="json"), "feature_names": encoding.feature_names}
    return write(tmp_path / "results", [point(0, 1, x=x)], **stored)


def test_predict_keeps_the_index_base_scaling_intercept_and_labels(tmp_path):
    results = trained(tmp_path, "train.svm", "1 0:1 1:2\n0 1:4\n", [9, 1, -0.75], scale="max-abs", intercept=True)
    (tmp_path / "new.svm").write_text("1 1:2\n0 1:8 5:1\n")
    result = run(analyse.predict, results.folder, tmp_path / "new.svm")
    assert result.stdout == "prediction,score\n0,-0.25\n1,1.25\n"
    assert result.stderr.startswith("Note:")
    assert results.solution()["feature"].tolist() == ["feature 0", "feature 1", "(intercept)"]


def test_predicted_labels_stay_text(tmp_path):
    results = trained(tmp_path, "train.csv", "size,kind\n1,=1+1\n2,good\n", [1], label="kind")
    (tmp_path / "new.csv").write_text("size\n3\n-3\n")
    predicted = rows(run(analyse.predict, results.folder, tmp_path / "new.csv"))
    assert [row["prediction"] for row in predicted] == ["good", "'=1+1"]


@pytest.mark.parametrize(("name", "start"), [("fig.pdf", b"%PDF"), ("fig.SVG", b"<?xml"), ("fig.png", b"\x89PNG")])
def test_a_figure_comes_from_plot_and_not_from_report(tmp_path, name, start):
    write(tmp_path, bowl(gamma0=[0.1, 1]))
    with pytest.raises(InputError, match="irsmd plot"):
        run(analyse.report, tmp_path, "--out", tmp_path / name)
    assert not (tmp_path / name).exists()
    run(analyse.plot, tmp_path, "--out", tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(InputError, match="its ending chooses"):
        run(analyse.plot, tmp_path, "--out", tmp_path / "fig.html")


def test_the_figure_draws_the_best_points_mean(tmp_path):
    results = write(tmp_path, bowl(gamma0=[0.1, 1]))
    best = results.runs[results.runs["point_id"] == results.best()["point_id"].iloc[0]]
    means = results.traces[results.traces["run_id"].isin(best["run_id"])].groupby("iteration")["feasibility_gap"].mean()
    (line,) = results.plot().axes[0].lines
    assert dict(line.get_xydata().tolist()) == pytest.approx(means.to_dict())

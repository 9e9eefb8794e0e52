"""Categories that an ARFF header or the names of folders declare, which are read as they are written."""

import pytest

from irsmd_dist import InputError
from tests.data.support import features, load


def arff(path, values, rows, classes="no, yes"):
    path.write_text(f"@relation r\n@attribute kind {{{values}}}\n@attribute class {{{classes}}}\n@data\n{rows}")
    return path


def folders(root, *names):
    for name in names:
        (root / name).mkdir(parents=True)
        (root / name / "part.csv").write_text("p,label\n1,0\n2,1\n")
    return root


@pytest.mark.parametrize("pair", ["EU NA", "b B", "null x", "'?' x", "a a.", "01 1", "1.1 1.10", "True true"])
def test_arff_values_are_distinct_categories(tmp_path, pair):
    first, second = pair.split()
    path = arff(tmp_path / "a.arff", f"{first}, {second}", f"{first},no\n{second},yes\n{first},yes\n")
    loaded = load(path)
    assert set(loaded.data.encoding.feature_names) == {f"kind={value.strip(chr(39))}" for value in pair.split()}
    assert loaded.x[0] == loaded.x[2] != loaded.x[1] and features(path, loaded) == loaded.x


@pytest.mark.parametrize("pair", ["EU NA", "b B", "01 1"])
def test_arff_classes_are_distinct(tmp_path, pair):
    first, second = pair.split()
    path = arff(tmp_path / "a.arff", "u, v", f"u,{first}\nv,{second}\n", f"{first}, {second}")
    assert sorted(load(path).y) == [-1, 1] and load(path, classes=[first]).y == [1, -1]


def test_a_question_mark_in_arff_is_still_missing(tmp_path):
    with pytest.raises(InputError, match="is missing"):
        load(arff(tmp_path / "a.arff", "EU, NA", "EU,no\nNA,yes\n?,no\n"))


@pytest.mark.parametrize("values", ["EU NA", "NA SA", "NA", "b b.", "null x", "01 1 a"])
def test_folder_values_are_distinct_categories(tmp_path, values):
    loaded = load(folders(tmp_path, *(f"region={value}" for value in values.split())))
    assert loaded.data.encoding.feature_names == ["p", *(f"region={value}" for value in values.split())]
    assert all(sum(row[1:]) == 1 for row in loaded.x) and features(tmp_path, loaded) == loaded.x


@pytest.mark.parametrize("names", ["year=2020 year=NA", "r=EU r=NA r=__HIVE_DEFAULT_PARTITION__", "f=false f=null"])
def test_a_folder_can_still_stand_for_a_missing_value(tmp_path, names):
    with pytest.raises(InputError, match="is missing"):
        load(folders(tmp_path, *names.split()))


def test_one_number_spelt_in_two_ways_is_warned_of(tmp_path):
    assert "Warning: The folders named v=... spell" in load(folders(tmp_path, "v=1.1", "v=1.10")).notes


@pytest.mark.parametrize("pattern", ["", "/*", "/**/*.csv"])
def test_a_partition_s_key_may_start_with_an_underscore(tmp_path, pattern):
    folders(tmp_path, "_year=2020/_m=1", "_year=2021/_m=2", "_temporary/_year=2022/_m=1", ".old=1")
    assert load(f"{tmp_path}{pattern}").x == [[1, 2020, 1], [2, 2020, 1], [1, 2021, 2], [2, 2021, 2]]

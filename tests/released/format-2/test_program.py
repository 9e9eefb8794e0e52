"""A program written against release 94f3b02 keeps working."""

import json
from importlib import import_module
from pathlib import Path

import pytest

program = import_module("tests.released.format-2.program")
assert_holds = import_module("tests.released.format-2.compare").assert_holds

RELEASED = json.loads(Path(__file__).with_name("answers.json").read_text())


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("program")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        program.prepare()
    return folder


@pytest.mark.parametrize("name", program.QUESTIONS)
def test_the_answer_is_the_released_one(prepared, monkeypatch, name):
    monkeypatch.chdir(prepared)
    assert_holds(json.loads(program.answer(name)), RELEASED[name], name)

"""Each public function lists its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

from tools.python_reference import public_items, public_members

ITEMS = public_items()
RUNNER_OPTIONS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("name", ITEMS)
def test_the_examples_run(name, tmp_path, monkeypatch):
    """A method's example may use the names that its class's example has made."""
    monkeypatch.chdir(tmp_path)
    runner, names, failures = doctest.DocTestRunner(optionflags=RUNNER_OPTIONS), {}, []
    for title, item in {name: ITEMS[name], **public_members(ITEMS[name])}.items():
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(item), names, title, None, None)
        assert example.examples or not inspect.isfunction(item), f"{title} has no example"
        runner.run(example, out=failures.append, clear_globs=False)
        names = example.globs
    assert not failures, "".join(failures)
    assert runner.tries or issubclass(ITEMS[name], Exception), f"{name} has no example"


@pytest.mark.parametrize("name", ITEMS)
def test_each_argument_is_listed(name):
    for title, item in {name: ITEMS[name], **public_members(ITEMS[name])}.items():
        if inspect.isfunction(item) or hasattr(item, "fit"):
            arguments = set(inspect.signature(item).parameters) - {"self"}
        else:
            arguments = set(getattr(item, "model_fields", ())) - {"kind"}
        listed = re.findall(r"^ {4}\**([\w, ]+):", inspect.getdoc(item), re.MULTILINE)
        assert arguments <= {word for names in listed for word in names.split(", ")}, title

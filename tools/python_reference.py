"""Prints docs/python.md, which is made from the public docstrings:  python -m tools.python_reference"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import irsmd_dist
from irsmd_dist.methods.view import ProblemView

_FIRST = "sweep solve reference load LinearProblem InverseProblem TwoStageProblem PythonProblem Results Solution"
_INTRODUCTION = """# Python

From Python you can make one run, find the exact solution, run a sweep, and analyse its results.

```python
import irsmd_dist

problem = irsmd_dist.LinearProblem(data="sklearn:digits", classes=[0, 1], scale=16)
exact = irsmd_dist.reference(problem)
run = irsmd_dist.solve(problem, gamma0=10, lambda0=0.03, reference=exact)
print(run.f, run.h, run.trace["distance"].iloc[-1])
```

Each name below is in `irsmd_dist`, except `ProblemView`, which is given to
[your own method](extending.md#a-method).
[Problems](problems.md) and [Data](data.md) say more about the problems' keys.
`make docs` writes this page from the docstrings.
"""
_SECTION = re.compile(r"^(\w+):\n((?:    .*\n|\n)*)", re.MULTILINE)  # such as "Args:", with its indented lines


def public_items() -> dict[str, Any]:
    """Return each public function and class by name, in the order of the page."""
    names = dict.fromkeys([*_FIRST.split(), *sorted(irsmd_dist.__all__, key=lambda name: name.startswith("Input"))])
    return {name: getattr(irsmd_dist, name) for name in names} | {"ProblemView": ProblemView}


def public_members(item: Any) -> dict[str, Any]:
    """Return the methods that a public class offers its users, by name. A problem type offers only its keys."""
    if not inspect.isclass(item) or hasattr(item, "model_fields"):
        return {}
    return {
        name: member
        for name, member in vars(item).items()
        if inspect.isfunction(member)
        and member.__module__.startswith("irsmd_dist")
        and not name.startswith("_")
        and member is not ProblemView.begin  # which only the package calls
    }


def _call(name: str, function: Any) -> str:
    """Write a function's signature without its annotations."""
    own = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return f"{name}{inspect.Signature([each.replace(annotation=each.empty) for each in own])}"


def _escaped(text: str) -> str:
    """Escape the stars and bars outside code, which Markdown would take for markup."""
    return re.sub(r"`[^`]*`|[*|]", lambda found: found[0] if found[0].startswith("`") else f"\\{found[0]}", text)


def _markdown(item: Any) -> Iterator[str]:
    """Yield a docstring's parts as Markdown: prose, a table for each list of names, and the example as code."""
    prose, *sections = _SECTION.split(f"{inspect.getdoc(item)}\n")
    yield _escaped(prose.strip())
    for title, indented, after in zip(sections[::3], sections[1::3], sections[2::3], strict=True):
        body = textwrap.dedent(indented).strip()
        if title == "Example":
            yield f"```pycon\n{body}\n```"
        elif title in ("Args", "Attributes"):
            entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?=\S)", body))
            rows = (f"| `{name}` | {_escaped(meaning)} |" for name, _, meaning in entries)
            yield "\n".join([f"| {'argument' if title == 'Args' else 'attribute'} | meaning |", "|---|---|", *rows])
        else:
            yield f"**{title}:** {_escaped(' '.join(body.split()))}"
        if after.strip():
            yield _escaped(after.strip())


def _section(name: str, item: Any) -> Iterator[str]:
    yield f"## {name}"
    if inspect.isfunction(item) or hasattr(item, "fit"):
        yield f"```text\n{_call(name, item)}\n```"
    yield from _markdown(item)
    for member_name, member in public_members(item).items():
        yield f"### {name}.{member_name}"
        yield f"```text\n{_call(member_name, member)}\n```"
        yield from _markdown(member)


def page() -> str:
    """Return the text of docs/python.md."""
    sections = (part for name, item in public_items().items() for part in _section(name, item))
    return "\n\n".join([_INTRODUCTION.strip(), *sections]) + "\n"


if __name__ == "__main__":
    print(page(), end="")

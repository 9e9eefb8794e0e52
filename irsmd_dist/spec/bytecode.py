"""Read what a compiled Python function does, and which variables it uses, from its bytecode.

The bytecode is what will run, whereas the source file may have been edited since, or may not exist. Comments,
docstrings, line numbers and the file's name are left out.
"""

import dis
import inspect
from bisect import bisect_left
from collections.abc import Iterator
from itertools import takewhile
from types import CodeType
from typing import Any

_LAYOUT = {"NOP", "EXTENDED_ARG"}  # these instructions depend only on line breaks and on the numbering of constants
_CLASS_LABELS = {"__doc__", "__firstlineno__"}  # the body of a class stores these
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR


def with_nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code object, and those of all functions, classes and comprehensions defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested_code(constant)


def behaviour(code: CodeType) -> list[Any]:
    """Return a code object's arguments, instructions and exception handlers, with jumps counted in instructions."""
    steps = _instructions(code)
    offsets = [step.offset for step in steps]
    described: list[Any] = [code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & _FLAGS]
    described += [code.co_varnames, code.co_freevars]
    argument: Any
    for step in steps:
        if step.opcode in _JUMPS:
            argument = bisect_left(offsets, step.argval)
        elif step.opcode in dis.hasconst:
            argument = code.co_consts[step.arg or 0]
        else:
            argument = step.argval if isinstance(step.argval, str) else step.arg
        described += [step.opname, argument]
    for handler in dis.Bytecode(code).exception_entries:  # type: ignore[attr-defined]
        described.append(tuple(bisect_left(offsets, place) for place in (handler.start, handler.end, handler.target)))
    return described


def global_reads(code: CodeType) -> Iterator[list[str]]:
    """Yield each global variable that the code reads, with the attributes that follow, as ["np", "linalg", "norm"]."""
    for steps in map(_instructions, with_nested_code(code)):
        for index, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                following = (steps[later] for later in range(index + 1, len(steps)))
                attributes = takewhile(lambda each: each.opname in ("LOAD_ATTR", "LOAD_METHOD"), following)
                yield [step.argval, *(each.argval for each in attributes)]


def imports(code: CodeType) -> Iterator[str]:
    """Yield the name of each module that an `import` inside the code may load, with a relative name's leading dots."""
    for steps in map(_instructions, with_nested_code(code)):
        for index, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                level, members = steps[index - 2].argval, steps[index - 1].argval
                name = "." * level + step.argval
                yield name
                yield from (f"{name}.{member}" if step.argval else name + member for member in members or ())


def texts(code: CodeType) -> list[str]:
    """Return the string constants that the code uses."""
    steps = (step for each in with_nested_code(code) for step in _instructions(each))
    return [step.argval for step in steps if step.opcode in dis.hasconst and isinstance(step.argval, str)]


def _instructions(code: CodeType) -> list[dis.Instruction]:
    """Return the instructions of one code object, without those that only reflect its layout or its docstring."""
    steps: list[dis.Instruction] = []
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME" and step.argval in _CLASS_LABELS:
            steps.pop()
        elif step.opname not in _LAYOUT:
            steps.append(step)
    return steps

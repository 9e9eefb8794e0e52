"""Call a factory: a function of the user's that the key `factory` of [problem] names, and that returns a problem."""

from irsmd_dist.core.errors import InputError
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.spec.own_code import load_named_object, modules_beside, reporting_user_errors
from irsmd_dist.spec.problems import ProblemTable
from irsmd_dist.spec.values import at


def call_factory(table: ProblemTable, inputs: Inputs) -> ProblemTable:
    """Call the Python function that the user wrote to describe a problem, and return the settings that it makes.

    `table` has the problem's settings from the sweep file. Among them, `factory` names the function as
    "file.py:function", and any others override what the function returns. `inputs` finds the file.
    """
    with (
        at("[problem] factory"),
        load_named_object(inputs.path(table.factory or "")) as (function, path),
        reporting_user_errors(path),
    ):
        made = function(**table.arguments)
    if type(made) is not type(table) or made.factory:
        name = table.factory_name().rpartition(":")[2]
        raise InputError(
            f"{path}: {name}() must return an irsmd_dist.{type(table).__name__} without a factory. "
            "That is, the problem that it returns must not set factory itself."
        )
    inputs.modules.update(modules_beside(path))
    written = {key: value for key, value in table.given().items() if key != "factory"}
    return type(table).read("[problem]", made.given() | written)

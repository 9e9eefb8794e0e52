"""Turn the key `loss` of a linear [problem] into a loss: a bundled one, or the user's own."""

from irsmd_dist.planning import ids
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.own_objects import declared_constant, required_functions
from irsmd_dist.problems.losses import LOSSES, Huber, LossKind
from irsmd_dist.problems.own_loss import own_loss
from irsmd_dist.spec.own_code import reporting_user_errors
from irsmd_dist.spec.problems import LinearProblem
from irsmd_dist.spec.values import at

# The pairs (product z, label b) at which an own loss is tried. Its answers enter ids, so these must never change.
_TRIAL_ARGUMENTS = [(z, b) for z in (-1.7, 0.3, 2.9) for b in (-1.0, 1.0)]


def read_loss(table: LinearProblem, inputs: Inputs) -> tuple[LossKind, dict[str, str]]:
    """Return the loss that the [problem] settings in `table` ask for, and a dict that identifies it.

    For a loss that the user wrote, the dict is {"loss": a hash}, which goes into the problem's id. For a bundled loss
    it is empty.
    """
    if isinstance(table.loss, str) and table.loss in LOSSES:
        kind = LOSSES[table.loss]
        if table.loss == "huber":
            kind = kind._replace(loss=Huber(table.huber_delta))
        return kind, {}
    with at("[problem] loss"):
        own = inputs.own_object(table.loss)
        functions = required_functions(own, "value", "derivative")
        with reporting_user_errors():
            answers = [f"{float(function(z, b)):.6g}" for function in functions for z, b in _TRIAL_ARGUMENTS]
        classifies, smoothness = bool(getattr(own, "classifies", False)), declared_constant(own, "smoothness")
        kind = LossKind(own_loss(*functions), classifies, smoothness)
    return kind, {"loss": ids.own_loss_digest(answers, classifies=classifies, smoothness=smoothness)}

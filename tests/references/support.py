from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.find import find_reference
from tests.helpers import plan_of


def found_for(table, seconds=300, shards=1, cores=1, wrap=lambda shards: shards, frontier=True):
    """Return the reference of a problem as a sweep finds it, by default with the frontier."""
    (problem,) = plan_of(table).problems.values()
    return find_reference(problem, wrap(LocalShards(problem, shards)), Budget.of(seconds, cores), frontier)

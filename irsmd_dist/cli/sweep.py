"""`irsmd sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from irsmd_dist.core.collector import collector_paused
from irsmd_dist.core.errors import SweepError
from irsmd_dist.core.status import Status

if TYPE_CHECKING:
    from irsmd_dist.planning.plan import Plan

OWNS_PROCESS = "owns the process"  # as the context's object


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(), metavar="DIR", help="The results folder, or a URI.  [default: results/NAME]")
@click.option(
    "--address",
    metavar="ADDR",
    help='A Ray cluster, as "auto", HOST:PORT, http://HOST:8265 or "local".  [default: RAY_ADDRESS, or this machine]',
)
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a key, such as run.shards=4.")
@click.option("--dry-run", is_flag=True, help="Check the sweep, its problem and DIR; count the runs; stop.")
@click.pass_obj
def sweep(
    role: object, file: Path, out: str | None, address: str | None, overrides: tuple[str, ...], dry_run: bool
) -> int:
    """Run the sweep in FILE, or whatever of it the results folder still lacks."""
    with collector_paused():
        from irsmd_dist.analysis.results import load
        from irsmd_dist.api.running import plan_for
        from irsmd_dist.api.sweeps import run_sweep
        from irsmd_dist.cli.progress import progress_display
        from irsmd_dist.cli.ranking import print_ranking
        from irsmd_dist.cli.status import problem_lines
        from irsmd_dist.results.stock import take_stock
        from irsmd_dist.runtime.address import chosen_address, is_job_address
        from irsmd_dist.spec.sweep_file import parse_override, read_sweep

    described = read_sweep(file, dict(map(parse_override, overrides)))
    folder, address = described.folder(out), chosen_address(address, described.run)
    if dry_run:
        with progress_display() as listener:
            plan = plan_for(described, folder, listener)
        click.echo(_summary(plan, take_stock(folder, plan.keeps_all_solutions).done))
        return 0
    kept = "kept on the cluster" if is_job_address(address) and isinstance(folder, Path) else f"in {folder}"
    go_on = f"What has finished is {kept}. Run the same command again to go on."
    try:
        with progress_display() as listener:
            run_ids = run_sweep(described, folder, address, listener, role == OWNS_PROCESS)
    except KeyboardInterrupt:
        click.echo(f"Interrupted. {go_on}", err=True)
        raise
    except SweepError as error:
        raise SweepError(f"{error} {go_on}") from None
    results = load(folder)
    print_ranking(results)
    click.echo(f"\nResults are in {folder}")
    planned = results.runs[results.runs["run_id"].isin(run_ids)]
    for line in problem_lines(planned):
        click.echo(line, err=True)
    return int((planned["status"] == Status.FAILED).any())


def _summary(plan: "Plan", stored: set[str]) -> str:
    from irsmd_dist.search import search_specifications

    if search := plan.sweep.search:
        searches = search_specifications(plan)
        budget = f"{search.steps:,} steps" if search.steps else f"{search.seconds:g} s"
        tuned = dict.fromkeys(key for each in searches.values() for key in each.tuned)
        counts = f"Problems: {len(plan.cases):,}", f"Searches: {len(searches):,}, of {budget} each"
        return "\n".join([*counts, f"Tuned: {', '.join(tuned) or 'nothing'}"])
    points = plan.points.values()
    lines = {
        "Problems": len(plan.cases),
        "Points": len(points),
        "Points that meet Theorem 1": sum(point.guarantee.theorem1 for point in points),
        "Points that meet Theorem 2": sum(point.guarantee.theorem2 for point in points),
        "Paths": plan.sweep.run.paths,
        "Runs": len(plan.runs),
    }
    if stored:
        lines["Runs already stored"] = len(stored & plan.run_ids)
    return "\n".join(f"{name}: {count:,}" for name, count in lines.items())

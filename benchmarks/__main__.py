"""Run the benchmarks, and print their results as a Markdown table. Times are for one step of one run."""

import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click
from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_limits

from benchmarks import costs, datasets, head, limits, loading, memory, one_core, own, through_ray

SECTIONS = ("kernels", "own", "limits", "start", "ray", "costs", "head", "memory", "loading")
_FILE = {"type": click.Path(exists=True, path_type=Path), "help": "A real file, in place of generated data."}


@click.command()
@click.option("--rcv1", **_FILE)
@click.option("--agaricus", **_FILE)
@click.option("--news20", **_FILE)
@click.option("--picture", **_FILE)
@click.option("--only", type=click.Choice(SECTIONS), multiple=True)
@click.option("--repeats", default=5, show_default=True)
@click.option("--sweep-seconds", default=60, show_default=True, help="The stepping time of each sweep on Ray.")
@click.option("--sweep-steps", default=5_000_000, show_default=True, help="The length of each run in those.")
def main(only: tuple[str, ...], repeats: int, sweep_seconds: float, sweep_steps: int, **files: Path | None) -> None:
    def data(*names: str) -> Any:
        return (datasets.load(name, files[name]) for name in names)

    sections = {
        "kernels": lambda: one_core.measure(*data("rcv1", "agaricus", "news20"), repeats),
        "own": lambda: own.measure(*data("agaricus"), repeats),
        "limits": lambda: limits.measure(*data("agaricus", "news20"), repeats),
        "start": lambda: through_ray.start_up(repeats),
        "ray": lambda: through_ray.measure(*data("agaricus", "news20"), sweep_seconds, sweep_steps, repeats),
        "costs": lambda: costs.measure(*data("agaricus", "news20")),
        "head": lambda: head.measure(*data("news20")),
        "memory": lambda: memory.measure(files["picture"]),
        "loading": loading.measure,
    }
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-learn", "ray"))
    print(f"{os.cpu_count()} cores, {get_host_cpu_name()}; Python {platform.python_version()}, {libraries}.\n")
    print("| what | measured |\n|---|---|")
    with threadpool_limits(1):
        for name in only or SECTIONS:
            for what, figure in sections[name]():
                print(f"| {what} | {figure} |", flush=True)


main()

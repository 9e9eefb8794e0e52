"""The Click type of arguments that take a path or a URI."""

from typing import Any

import click


class _PathOrUri(click.Path):
    """A command-line argument that is converted to a local path or to a URI such as s3://bucket/name."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        from irsmd_dist.results.places import as_place

        return as_place(value, "DIR")


PLACE = _PathOrUri()

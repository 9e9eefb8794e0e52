"""The package's version number.

It is kept here, and not in the installed metadata, because a Ray job brings the package to a cluster without installing
it.
"""

__version__ = "0.1.0"

"""Exact paths for group-sparse quantile regression. The public names are in nbs/package.ipynb."""

__version__ = "0.1.0"

from gqr_nb._public import __all__, __dir__, __getattr__  # noqa: F401

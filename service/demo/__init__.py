"""`trustrisk demo`: real data in over HTTP, a fit, and its results, on a service that is left running."""

from service.demo.options import add_arguments
from service.demo.tour import run

__all__ = ["add_arguments", "run"]

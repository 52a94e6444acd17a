"""Example data."""

from pumastat.datasets.randhie import load_randhie

__all__ = ["load_randhie"]

"""The methods that find a truncation point, one to a file."""

from functools import cache

from gpuwarm.core.registry import discover
from gpuwarm.detectors.base import Detector


@cache
def catalogue() -> dict[str, type[Detector]]:
    return discover(__name__, Detector)

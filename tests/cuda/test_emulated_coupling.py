"""Coupled pairs on the emulated GPU, which is the `backend` fixture here."""

import pytest

from tests.detectors.test_coupling import (  # noqa: F401
    test_crossings_against_their_definition,
    test_every_back_end_and_memory_limit_gives_the_same_curve,
)

pytestmark = pytest.mark.ci

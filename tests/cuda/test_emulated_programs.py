"""Traced models, with the emulated GPU as the `backend` fixture."""

import pytest

from tests.compiler.conftest import examples  # noqa: F401
from tests.compiler.test_programs import *  # noqa: F403

pytestmark = pytest.mark.ci

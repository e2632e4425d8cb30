"""The operations on whole waves, with the emulated GPU as the `backend` fixture."""

import pytest

from tests.backends.test_waves import *  # noqa: F403

pytestmark = pytest.mark.ci

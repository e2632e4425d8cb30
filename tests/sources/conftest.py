import textwrap

import pytest


@pytest.fixture
def script(tmp_path):
    """Writes a simulator with this body, and gives its SOURCE."""

    def write(body, head="", arguments="", length="observations"):
        lines = textwrap.indent(textwrap.dedent(body), "    ")
        text = f"import os\nimport numpy as np\n{head}\ndef run(seed, {length}{arguments}):\n{lines}\n"
        (tmp_path / "sim.py").write_text(text)
        return f"{tmp_path / 'sim.py'}:run"

    return write

"""The README's example, pasted and run."""

import re
import textwrap
from pathlib import Path

README = Path(__file__).parents[1] / "README.rst"


def test_the_example_prints_what_the_readme_shows(capsys):
    blocks = re.findall(r"code-block:: \w+\n\n((?:   .*\n|\n)+)", README.read_text())
    code, output = (textwrap.dedent(block).strip() for block in blocks[:2])
    exec(code, {})
    assert capsys.readouterr().out.strip() == output

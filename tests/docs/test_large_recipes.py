"""The recipes of docs/large.md print what they say, and solve their equations."""

import re
from pathlib import Path

from numpy.testing import assert_allclose

PAGE = Path(__file__).parents[2] / "docs" / "large.md"


def test_the_time_steps_and_the_dense_term(capsys):
    blocks, found = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL), {}
    exec(code := "\n".join(blocks), found)
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
    u = found["u"]
    assert_allclose(found["stiffness"] @ u + u**3, 50, atol=1)  # it is nearly steady by then
    assert_allclose(found["inflated"](found["result"].x)[1], 0, atol=1e-4)

"""Each layer imports only from those below it, and few files know which derivatives were given."""

import ast
import re
from pathlib import Path

import trustrw

ROOT = Path(trustrw.__path__[0])
LAYERS = [
    "_arrays _pickles _sizes _warnings _line",
    "subproblem _workers",
    "_problem",
    "_metric",
    "_curvature",
    "_verdict",
    "_plateaus",
    "_loop",
    "_interface",
    "_inference _frameworks",
    "jax torch __init__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}


def test_no_layer_imports_from_above():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert HEIGHT[node.module.split(".")[0]] <= HEIGHT[parts[0]], (path, node.module)


def test_four_files_of_the_loop_and_the_verdict_know_what_was_given():
    paths = [*ROOT.glob("_loop/*.py"), *ROOT.glob("_verdict/*.py")]
    knowing = [p.name for p in paths if re.search(r"\.exact\b|has_gradient", p.read_text("utf-8"))]
    assert sorted(knowing) == ["evidence.py", "handover.py", "run.py", "secant.py"]

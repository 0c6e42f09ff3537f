"""One class name means one thing."""

import ast
from collections import defaultdict

from helpers import REPOSITORY


def test_no_class_name_is_defined_twice():
    homes = defaultdict(list)
    for path in (REPOSITORY / "covmap").rglob("*.py"):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.name)
    assert "Scene" in homes and {name: files for name, files in homes.items() if len(files) > 1} == {}

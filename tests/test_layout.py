"""The source keeps its shape: small folders, and knowledge of an asset's kind in the asset."""

import ast
from collections import Counter
from pathlib import Path

from scheduling.assets import ASSET_TYPES, Asset

ROOT = Path(__file__).parents[1]
SOURCES = [
    path for package in ("forecasting", "scheduling", "pipelines") for path in (ROOT / package).rglob("*.py")
]
# These have a file for each asset, command or report.
LISTS = {"scheduling/assets", "pipelines/cli", "pipelines/workflows", "pipelines/reports"}
KINDS = {
    base.__name__ for kind in ASSET_TYPES.values() for base in kind.__mro__ if issubclass(base, Asset)
} - {"Asset"}


def kind_tests(source):
    """The lines on which code tests for a class of asset, or compares a `type` with the name of one."""
    lines = []
    for node in ast.walk(ast.parse(source)):
        is_call = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if not is_call and not isinstance(node, ast.MatchClass | ast.Compare):
            continue
        words = {getattr(part, key, None) for part in ast.walk(node) for key in ("id", "attr")}
        texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
        if isinstance(node, ast.Compare) and "type" not in words:
            continue
        if words & KINDS or ("type" in words and texts & set(ASSET_TYPES)):
            lines.append(node.lineno)
    return lines


def test_each_way_of_asking_for_a_kind_is_counted():
    asking = ["isinstance(a, Grid | Ev)", "a.type == 'load'", "type(a) is assets.Store"]
    source = "\n".join([*asking, "isinstance(a, dict)", "a.type == 'x'", "grid == 'load'"])
    assert sorted(kind_tests(source)) == [1, 2, 3]


def test_little_outside_the_assets_asks_for_their_kind():
    outside = (path for path in SOURCES if not path.is_relative_to(ROOT / "scheduling/assets"))
    found = [
        f"{path.relative_to(ROOT)}:{line}" for path in outside for line in kind_tests(path.read_text("utf-8"))
    ]
    assert len(found) <= 25, f"Give Asset a method in place of one of these: {found}"


def test_no_folder_has_more_than_16_files():
    sizes = Counter(path.parent.relative_to(ROOT).as_posix() for path in SOURCES)
    assert {folder: size for folder, size in sizes.items() if size > 16 and folder not in LISTS} == {}

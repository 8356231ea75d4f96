"""Every Python block of the README and the manual runs, and prints the text block that follows it."""

import doctest
import re
from pathlib import Path

import pytest

import cvxpy_symmetry as cs

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for code, expected in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not expected or doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    packages = {package.__name__: package for package in (cs, cs.bell, cs.nc)}
    members = {f"{prefix}.{name}": getattr(each, name) for prefix, each in packages.items() for name in each.__all__}
    public = {name: item for name, item in members.items() if name not in packages}
    assert set(re.findall(r"^::: (\S+)", page, re.MULTILINE)) == set(public)
    for item in public.values():
        assert item.__doc__.splitlines()[0] in page.replace("\\|", "|")

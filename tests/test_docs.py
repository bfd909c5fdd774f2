"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_the_kernel_examples_recover_their_walk():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/kernels.md").read_text("utf-8"), re.S)
    names = {}
    exec("\n".join(blocks), names)
    assert names["jnp"].exp(names["solutions"].params.mean()) == pytest.approx(0.5, abs=0.05)


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_soccer_example_finds_a_field(data, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTRACK_DATA", str(data))
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    fields = runpy.run_path(str(ROOT / "examples/soccer_fields.py"))["fields"]
    assert len(fields["players"].coefficients) == 22
    assert all(field.converged for field in fields.values())

"""The manual's examples run and find what it says, and its reference is complete."""

import importlib
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "```python" in page.read_text()
]
#: What each tutorial's text relies on in its output.
FINDINGS = {
    "docs/tutorials/pipeline.md": [
        r"C = (0\.[3-9]|[1-3]\.)",
        "converged: True",
        r"in a coefficient: 0\.0[01]",
        "predicts the same: True",
    ],
    "docs/tutorials/text.md": [
        r"words, LinearSVC: [89]\d%",
        r"vectors, LogisticRegression: [78]\d%",
        r"right on 9\d% of the [4-8]\d%",
        r"labels: \(1000, 40\), F1 0\.[6-8]",
    ],
    "docs/tutorials/pricing.md": [
        r"kept: intercept age past_claims( region\[\w+\])+\n",
        r"dispersion: 1\.[12]\d, then (0\.9[7-9]|1\.0[0-3])",
        r"theta: (1\.[89]|2\.[0-2]), p-value \de-\d\d",
        r"spline: p-value \de-\d\d.*\ninteraction: p-value 0\.[1-9]",
        r"past_claims +1\.[34]",
        r"cover (9\d|10\d)%",
    ],
    "docs/tutorials/selection.md": [
        r"keeps [1-9]\d genes\nMCP keeps 4 genes",
        "correction: gene100 gene500 gene685 gene900 gene1300\n",
    ],
    "docs/tutorials/survival.md": [
        "kept: marker0 marker1 marker.* stage",
        r"concordance: 0\.7",
        r"on 4 df, p-value 0\.[1-9]",
        r"ignored: [45]\d%.*\nwith start: 3[2-5]%.*\nall patients: 3[2-5]%",
    ],
}


def test_the_quick_start(capsys):
    runpy.run_path(str(ROOT / "docs/examples/quickstart.py"), run_name="__main__")
    assert "predicts the same: True" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    if "import torch" in "".join(examples):
        pytest.importorskip("torch")
    exec("\n".join(examples), {"__name__": "manual"})
    pyplot.close("all")
    output = capsys.readouterr().out
    for finding in FINDINGS[page] if "tutorials" in page else ():
        assert re.search(finding, output)


@pytest.mark.parametrize(
    "part", ["", ".inference", ".operators", ".plotting", ".torch"]
)
def test_the_reference_lists_every_public_name(part):
    if part == ".torch":
        pytest.importorskip("torch")
    module = importlib.import_module(f"blockopt_sklearn{part}")
    pattern = rf"currentmodule:: {module.__name__}\n.*?\n\n(.*?)```"
    lists = re.findall(pattern, (ROOT / "docs/api.md").read_text(), re.DOTALL)
    assert sorted("".join(lists).split()) == sorted(module.__all__)

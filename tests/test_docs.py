"""The README's and the manual's examples run, as do the notebook and the benchmarks."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss

import pcs_array as pcs
from bench.__main__ import main as run_benchmarks
from bench.data import response
from bench.large import sources
from bench.large.problems import stand_in
from bench.large.suites import large

from .conftest import DATA
from .oracles import loss_and_gradient
from .samples import noise

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *ROOT.glob("backends/**/*.md")]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    code = "\n".join(examples(page))
    if "import torch" in code:
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile(code, page.name, "exec"), names)
    assert names["pcs"] is pcs


@pytest.mark.parametrize("name", ["fit", "discover", "compare", "assess", "many"])
def test_docstring_examples(name):
    found = doctest.testmod(importlib.import_module(f"pcs_array._api.{name}"))
    assert found.attempted > found.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    modules = (pcs, pcs.laws, pcs.datasets, importlib.import_module("pcs_array.sklearn"))
    assert [name for module in modules for name in module.__all__ if name not in reference] == []


def test_fits_help_puts_every_parameter_in_a_group():
    groups = re.findall(r"^\[\w+\]\n((?:.+\n)+)", inspect.getdoc(pcs.fit), re.MULTILINE)
    named = re.findall(r"^(\w.*?) : ", "".join(groups), re.MULTILINE)
    assert sorted(", ".join(named).split(", ")) == sorted(inspect.signature(pcs.fit).parameters)


def test_the_citation_has_this_version():
    assert f"\nversion: {pcs.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    import nbclient
    import nbformat

    pytest.importorskip("torch")
    notebook = nbformat.read(ROOT / "docs" / "gpu.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suites", "tables"),
    [
        ("speed", 9),
        ("paper", 9),
        ("suite", 3),
        ("discovery", 2),
        ("pair_levels", 2),
        ("uncertainty", 2),
        ("projection", 1),
        ("one_method", 2),
    ],
)
@pytest.mark.filterwarnings("default")
def test_benchmarks_run_in_quick_mode(suites, tables, tmp_path, capsys):
    pytest.importorskip("torch")
    run_benchmarks([suites, "--quick", "--no-peers", "--data", str(DATA), "--out", str(tmp_path)])
    assert capsys.readouterr().out.count("###") >= tables


def device_table(capsys, *options):
    run_benchmarks(["device", "--quick", "--no-peers", "--screenings", "sis", *options])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    header, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.slow
def test_the_device_benchmark_measures_every_call(capsys):
    rows = device_table(capsys)
    assert [row["note"] for row in rows] == [""] * 5
    assert all(float(row["second call (s)"]) > 0 for row in rows)
    assert all(0.5 < float(row["test loss"]) < 3 for row in rows[:3])


@pytest.mark.slow
def test_the_device_benchmark_stops_a_case_at_the_limit(capsys):
    (row,) = device_table(capsys, "--sets", "discover", "--limit", "0")
    assert row["note"] == "stopped at the limit"


@pytest.mark.slow
def test_the_figures_can_be_drawn_from_the_pages(tmp_path):
    run_benchmarks(["figures", "--out", str(tmp_path)])
    shown = {figure.name for figure in (ROOT / "docs" / "benchmarks").glob("*.png")}
    assert {figure.name for figure in tmp_path.iterdir()} == shown


@pytest.mark.slow
def test_the_real_data_benchmarks_skip_absent_sets(tmp_path, capsys):
    folder = str(tmp_path)
    run_benchmarks(["suite", "--quick", "--no-peers", "--data", folder, "--out", folder])
    printed = capsys.readouterr()
    assert "riboflavin" in printed.out + printed.err
    assert "geometric mean" not in printed.out


@pytest.mark.slow
def test_the_large_problems_run_in_quick_mode(tmp_path):
    options = ["--quick", "--no-peers", "--screenings", "sis", "ridge", "--out", tmp_path]
    command = [sys.executable, "-m", "bench", "large_problems", *options]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("###") == 8
    assert "| sis | ridge |" in done.stdout
    assert "soft" not in done.stdout
    assert list(tmp_path.iterdir()) == []


def test_a_large_problem_without_its_package_says_what_to_install(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sources, "WORDNET", tmp_path / "absent")
    monkeypatch.setattr(sources, "FASHION", tmp_path / "absent")
    monkeypatch.setattr(sources, "find_spec", lambda name: None)
    large(SimpleNamespace(sets=["topic", "genotypes", "pixels"], quick=False, out=tmp_path))
    assert list(filter(None, capsys.readouterr().out.splitlines())) == [
        "Skipped topic: install the Debian package wordnet-base.",
        "Skipped genotypes: install the Python package msprime.",
        "Skipped pixels: install the Debian package dataset-fashion-mnist.",
    ]


def test_the_large_problems_binomial_loss_is_the_mean_deviance():
    problem = stand_in("topic")
    eta = np.random.default_rng(0).normal(size=len(problem.y_test))
    assert problem.test_loss(eta) == pytest.approx(2 * log_loss(problem.y_test, expit(eta)))


def test_the_helpers_for_a_new_family_refuse_one_that_they_do_not_know():
    values = np.arange(4.0)
    with pytest.raises(ValueError, match="unknown family 'gamma'"):
        response(values, "gamma")
    with pytest.raises(ValueError, match="unknown family 'gamma'"):
        noise("gamma", 4, np.random.default_rng(0))
    with pytest.raises(ValueError, match="unknown family 'gamma'"):
        loss_and_gradient("gamma", values, values, np.ones(4))

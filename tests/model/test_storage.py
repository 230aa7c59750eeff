import dataclasses
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.samples import FAMILIES, SMALL_GRID, assert_close, host, sample

SAVED = Path(__file__).parent / "saved"


def fitted(family, on=np.asarray):
    X, y = sample(family)
    y = np.where(y, "ill", "well") if family == "binomial" else y
    return pcs.fit(on(X), y, family=family, keep=[30], **SMALL_GRID), X


def assert_identical(found, expected):
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_identical(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, tuple):
        for parts in zip(found, expected, strict=True):
            assert_identical(*parts)
    elif hasattr(expected, "shape"):
        np.testing.assert_array_equal(host(found), host(expected), strict=True)
    else:
        assert found == expected


@pytest.mark.parametrize("family", FAMILIES)
def test_a_model_comes_back_whole_on_any_backend(on, family, tmp_path):
    model, X = fitted(family, on)
    model.save(tmp_path / "model.pcs")
    on_host = pcs.load(tmp_path / "model.pcs")
    on_device = pcs.load(tmp_path / "model.pcs", on(X))
    for copy in (on_host, on_device, model.to("numpy"), on_host.to(on(X))):
        assert_identical(copy, model)
        assert repr(copy) == repr(model)
    assert on.holds(on_device.tuning.loss)
    assert_close(on_host.predict(X), model.predict(on(X)), on.tolerance(1e-12))


@pytest.mark.parametrize("family", FAMILIES)
def test_format_version_1_still_opens(family):
    """These files were written by the release that introduced the format. Never rewrite them."""
    model = pcs.load(SAVED / f"{family}-v1.pcs")
    expected = json.loads((SAVED / "expected-v1.json").read_text())[family]
    rows = pd.DataFrame(np.sin(np.arange(240)).reshape(3, 80)).add_prefix("x")
    assert_close(model.predict(rows), expected["predict"], 1e-12)
    assert model.selected_names == expected["selected"]
    assert model.tuning.loss.shape == (3, 2)
    assert f"({family})" in repr(model)
    if family == "cox":
        assert_close(model.predict_survival(rows, [0.5]), expected["survival"], 1e-12)
    if family == "binomial":
        assert model.predict_labels(rows).tolist() == expected["labels"]


@pytest.mark.filterwarnings("ignore:X has values further")
@pytest.mark.parametrize("case", ["gaps", "ridge", "multinomial", "strata"])
def test_format_version_2_still_opens(case):
    model = pcs.load(SAVED / f"{case}-v2.pcs")
    expected = json.loads((SAVED / "expected-v2.json").read_text())[case]
    rows = (
        pd.DataFrame(np.sin(np.arange(240)).reshape(3, 80)).add_prefix("x").assign(site=list("cab"))
    )
    rows = rows.assign(x1=np.nan) if case == "gaps" else rows
    assert_close(model.predict(rows), expected["predict"], 1e-12)
    assert_close(model.at(rule="1se").predict(rows), expected["sparser"], 1e-12)
    assert model.selected_names == expected["selected"]
    if case == "strata":
        found = model.predict_survival(rows, [0.5], strata=list("aba"))
        assert_close(found, expected["survival"], 1e-12)


@pytest.mark.parametrize("case", ["average", "cox"])
def test_format_version_3_still_opens(case):
    model = pcs.load(SAVED / f"{case}-v3.pcs")
    expected = json.loads((SAVED / "expected-v3.json").read_text())[case]
    rows = np.sin(np.arange(240)).reshape(3, 80)
    assert_close(model.predict(rows), expected["predict"], 1e-12)
    if case == "cox":
        assert_close(model.baseline.follow_up, expected["follow_up"], 1e-12)
    else:
        assert_close(model.predict_interval(rows)[1], expected["upper"], 1e-12)
        assert_close(model.to_frame(top=5).selected_share, expected["shares"], 1e-12)
        assert_close(model.to_frame(top=5).correlation, expected["correlations"], 1e-12)


@pytest.mark.parametrize("case", ["gaussian", "binomial", "multinomial", "poisson", "cox"])
@pytest.mark.parametrize("commit", ["67c7b25", "5bad836"])
def test_models_saved_by_a_release_still_open(commit, case):
    """That commit wrote these files, and the values beside them."""
    model = pcs.load(SAVED / f"{case}-{commit}.pcs")
    expected = json.loads((SAVED / f"expected-{commit}.json").read_text())[case]
    rows = pd.DataFrame(np.sin(np.arange(90)).reshape(3, 30)).add_prefix("x")
    assert_close(model.predict(rows), expected["predict"], 1e-12)
    assert_close(model.at(rule="1se").predict(rows), expected["sparser"], 1e-12)
    assert model.selected_names == expected["selected"]
    assert len(model.weights()) == expected["weights"]
    assert f"({case}" in repr(model)
    if case == "gaussian":
        assert_close(model.predict_interval(rows)[1], expected["upper"], 1e-12)
    for name, value in expected.get("plan", {}).items():
        assert getattr(model.plan, name) == value


def test_variants_saved_by_the_fourth_release_still_open():
    model = pcs.load(SAVED / "variants-5bad836.pcs")
    expected = json.loads((SAVED / "expected-5bad836.json").read_text())["variants"]
    assert_close(model.coef, expected["coef"], 1e-12)
    for name, values in expected["variants"].items():
        assert list(getattr(model.screen.variants, name)) == values


def test_names_and_pickle(tmp_path):
    X, y = sample()
    model = pcs.fit(pd.DataFrame(X).rename(columns={0: "é\n<$>"}), y, lambda1=0.1, lambda2=0.1)
    model.save(str(tmp_path / "model"))
    assert_identical(pcs.load(tmp_path / "model"), model)
    assert_identical(pickle.loads(pickle.dumps(model)), model)


def test_damage_is_reported_or_harmless(tmp_path):
    whole = (SAVED / "cox-v1.pcs").read_bytes()
    path = tmp_path / "model.pcs"
    for content in (b"", b"coef,1", whole[:-30], whole[100:], whole.replace(b"\n", b"\r\n")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not a pcs-array model"):
            pcs.load(path)
    expected = pcs.load(SAVED / "cox-v1.pcs")
    for place in range(0, len(whole), 41):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert_identical(pcs.load(path), expected)
        except ValueError as error:
            assert "damaged" in str(error)  # noqa: PT017


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.pcs", "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "pcs-array model", "version": 99}))
    with pytest.raises(ValueError, match=r"newer pcs-array.*Upgrade"):
        pcs.load(tmp_path / "model.pcs")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model.pcs"
    model, _ = fitted("gaussian")
    path.write_bytes(b"old")

    def fail(*args, **kwargs):
        raise OSError("disk full")

    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="disk full"):
        model.save(path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [(path.name, b"old")]

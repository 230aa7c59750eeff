"""A polygenic score, fitted with covariates and taken to a second cohort."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from pcs_array.sklearn import PCSScreener
from tests.optional import optional
from tests.samples import assert_close

open_bed = optional("bed_reader").open_bed
to_bed = optional("bed_reader").to_bed

RNG = np.random.default_rng(0)
CALLS = RNG.binomial(2, 0.4, (80, 120)).astype(float)
PEOPLE = [f"id{row}" for row in range(80)]
COVARIATES = pd.DataFrame(
    {"age": RNG.normal(50, 9, 80), "sex": pd.Categorical(RNG.choice(["F", "M"], 80))}, PEOPLE
)
Y = CALLS[:, :4] @ [2, -1, 1, 1] + COVARIATES["age"] / 9 + RNG.normal(0, 0.3, 80)
VARIANTS = pd.DataFrame(
    {
        "sid": [f"rs{column}" for column in range(120)],
        "chromosome": np.repeat(["2", "10", "1"], 40),
        "bp_position": 1_000_000 * (1 + np.arange(120) % 40),
        "allele_1": "A",
        "allele_2": "G",
    }
)
FIXED = {"lambda1": 0.05, "lambda2": 0.1, "keep": ["age", "sex"]}
RIDGE = {"screening": "ridge", "lambda3": 2.0, **FIXED}
SWAPPED = np.arange(120) % 3 == 0
SHUFFLED = RNG.permutation(120)


@pytest.fixture
def write(tmp_path):
    def write(name, variants=VARIANTS, swapped=False, columns=slice(None), calls=CALLS):
        variants = variants.assign(
            allele_1=np.where(swapped, variants.allele_2, variants.allele_1),
            allele_2=np.where(swapped, variants.allele_1, variants.allele_2),
        )
        properties = {**variants.iloc[columns].to_dict("list"), "iid": PEOPLE}
        values = np.where(swapped, 2 - calls, calls)[:, columns]
        to_bed(tmp_path / f"{name}.bed", values.copy(), properties)
        return open_bed(tmp_path / f"{name}.bed")

    return write


def with_covariates(*files):
    return pcs.hstack([*files, COVARIATES])


@pytest.mark.parametrize("options", [FIXED, RIDGE], ids=["sis", "ridge"])
@pytest.mark.parametrize("ids", [VARIANTS.sid, "."], ids=["named", "unnamed"])
def test_swapped_alleles_are_flipped(write, options, ids):
    variants = VARIANTS.assign(sid=ids)
    X = with_covariates(write("first", variants))
    model = pcs.fit(X, Y, **options)
    halves = [write(f"half{k}", variants, SWAPPED, SHUFFLED[k::2]) for k in range(2)]
    swapped = np.count_nonzero(model.coef[:120][SWAPPED])
    with pytest.warns(pcs.VariantWarning, match=f"has {swapped} with swapped.*lacks 0") as caught:
        assert_close(model.predict(with_covariates(*halves)), model.predict(X))
    assert len(caught) == 1


@pytest.mark.parametrize("options", [FIXED, RIDGE], ids=["sis", "ridge"])
def test_absent_variants_are_filled_and_their_share_is_given(write, options):
    model = pcs.fit(with_covariates(write("first")), Y, missing="mean", **options)
    filled = CALLS.copy()
    filled[:, 1:3] = CALLS[:, 1:3].mean(axis=0)
    expected = model.predict(with_covariates(write("filled"))) + (filled - CALLS) @ model.coef[:120]
    variances = model.coef[:120] ** 2 * CALLS.var(axis=0)
    share = variances[1:3].sum() / variances.sum()
    second = write("second", swapped=SWAPPED, columns=SHUFFLED[~np.isin(SHUFFLED, [1, 2])])
    with pytest.warns(pcs.VariantWarning, match=f"lacks 2,.*carry {share:.1%}") as caught:
        assert_close(model.predict(with_covariates(second)), expected)
    assert len(caught) == 1


def test_what_cannot_be_mended_is_refused_by_name(write):
    X = with_covariates(write("first"))
    strict = pcs.fit(X, Y, **FIXED)
    lenient = pcs.fit(X, Y, missing="mean", **FIXED)
    third_allele = VARIANTS.copy()
    third_allele.loc[2, "allele_2"] = "C"
    other_build = VARIANTS.assign(sid=VARIANTS.sid + "x", bp_position=VARIANTS.bp_position + 7)
    for model, second, message in [
        (strict, write("a", columns=slice(1, None)), "'rs0'.*missing='mean'"),
        (strict, write("c", third_allele), "1 came with other alleles: 'rs2'"),
        (lenient, write("b", VARIANTS.assign(chromosome="5")), "all the.*on another chromosome"),
        (lenient, write("d", other_build), "all the variants"),
    ]:
        with pytest.raises(ValueError, match=message) as error:
            model.predict(with_covariates(second))
        assert "position" not in str(error.value)
    with pytest.raises(ValueError, match="missing the columns 'age', 'sex'"):
        lenient.predict(write("alone"))


def test_an_allele_that_a_cohort_never_saw_is_matched_by_the_other(write):
    model = pcs.fit(with_covariates(write("first")), Y, **FIXED)
    variants = VARIANTS.copy()
    variants.loc[[0, 1], "allele_1"] = "0"
    variants.loc[1, "allele_2"] = "A"
    calls = np.c_[np.zeros((80, 2)), CALLS[:, 2:]]
    with pytest.warns(pcs.VariantWarning, match="1 with swapped"):
        found = model.predict(with_covariates(write("second", variants, calls=calls)))
    calls[:, 1] = 2
    assert_close(found, model.predict(with_covariates(write("recoded", calls=calls))))


def test_strand_ambiguous_variants_are_flagged_once_the_filesets_differ(write):
    variants = VARIANTS.copy()
    variants.loc[1, "allele_2"] = "T"
    X = with_covariates(write("first", variants))
    model = pcs.fit(X, Y, **FIXED)
    expected = model.predict(X)
    with pytest.warns(pcs.VariantWarning, match=r"1 of those present are strand-ambig.*'rs1'"):
        assert_close(model.predict(with_covariates(write("second", variants, SWAPPED))), expected)


def test_a_validation_set_and_the_screener_are_aligned_too(write):
    X = with_covariates(write("first"))
    second = with_covariates(write("second", swapped=SWAPPED, columns=SHUFFLED))
    options = {**FIXED, "lambda1": [0.2, 0.05]}
    with pytest.warns(pcs.VariantWarning, match="validation X has 40 with swapped"):
        model = pcs.fit(X, Y, validation=(second, Y), **options)
    assert_close(model.tuning.loss, pcs.fit(X, Y, validation=(X, Y), **options).tuning.loss)
    screener = PCSScreener().fit(write("alone"), Y)
    with pytest.warns(pcs.VariantWarning, match="swapped"):
        found = screener.transform(write("other", swapped=SWAPPED, columns=SHUFFLED))
    assert_close(found, CALLS[:, screener.support_])


def test_alleles_and_places_survive_saving(write, tmp_path):
    X = with_covariates(write("first"))
    model = pcs.fit(X, Y, **RIDGE)
    model.save(tmp_path / "score.pcs")
    loaded = pcs.load(tmp_path / "score.pcs")
    assert vars(loaded.screen.variants) == vars(model.screen.variants)
    pd.testing.assert_frame_equal(loaded.weights(), model.weights())
    assert loaded.weights().allele.dropna().to_dict() == dict.fromkeys(VARIANTS.sid, "A")
    # Older files know only the counted allele.
    older = replace(loaded, screen=replace(loaded.screen, variants=None))
    second = with_covariates(write("second", swapped=SWAPPED))
    for own in (loaded, older):
        with pytest.warns(pcs.VariantWarning, match="40 with swapped"):
            assert_close(own.predict(second), model.predict(X))


def test_plots_place_variants_by_chromosome_and_position(write):
    import matplotlib.pyplot as plt

    X = with_covariates(write("first"))
    model = pcs.fit(X, Y, **RIDGE)
    findings = pcs.discover(X, Y, keep=["age", "sex"])
    for ax in (pcs.plot_screen(model), pcs.plot_effects(model), pcs.plot_findings(findings)):
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", "10", "other"]
        x = ax.lines[0].get_xdata()
        assert np.argsort(x).tolist() == [*range(80, 120), *range(80), 120, 121, 122]
    ax = pcs.plot_screen(pcs.screen(write("one", columns=slice(40)), Y))
    assert ax.get_xlabel() == "position on chromosome 2 (Mb)"
    assert ax.lines[0].get_xdata().tolist() == list(range(1, 41))
    plt.close("all")

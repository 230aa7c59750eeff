"""The mishaps of real filesets: each gives the clean prediction, or is named."""

import gzip
import re
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pcs_array as pcs
from tests.optional import optional
from tests.samples import assert_close

bed_reader = optional("bed_reader")

RNG = np.random.default_rng(0)
CALLS = RNG.binomial(2, 0.4, (60, 40)).astype(float)
Y = CALLS @ RNG.normal(size=40) + RNG.normal(0, 0.1, 60)
VARIANTS = pd.DataFrame(
    {
        "sid": [f"rs{column}" for column in range(40)],
        "chromosome": np.repeat(["1", "2", "X"], [20, 15, 5]),
        "bp_position": 100 * (1 + np.arange(40)),
        "allele_1": ["C", "A"] * 20,
        "allele_2": ["T", "C"] * 20,
    }
)
ALLELES = ["allele_1", "allele_2"]
RIDGE = {"screening": "ridge", "screen_size": 0, "lambda3": 0.01, "missing": "mean"}
FAMILIES = {"fid": np.repeat([f"f{k}" for k in range(30)], 2), "iid": ["1", "2"] * 30}
needs_plink2 = pytest.mark.skipif(shutil.which("plink2") is None, reason="plink2 is not installed")


@pytest.fixture
def write(tmp_path):
    def write(name, variants=VARIANTS, calls=CALLS, **people):
        bed_reader.to_bed(tmp_path / f"{name}.bed", calls.copy(), variants.to_dict("list") | people)
        return bed_reader.open_bed(tmp_path / f"{name}.bed")

    return write


def swap(variants, calls, k):
    variants.loc[k, ALLELES] = variants.loc[k, ALLELES[::-1]].to_numpy()
    calls[:, k] = 2 - calls[:, k]


def other_strand(variants, calls, k):
    table = str.maketrans("ACGT", "TGCA")
    variants.loc[k, ALLELES] = [own.translate(table) for own in variants.loc[k, ALLELES]]


def setting(field, change):
    def mishap(variants, calls, k):
        variants.loc[k, field] = change(variants.loc[k, field])

    return mishap


def split_site(variants, calls, k):
    variants.loc[100 + k] = variants.loc[k]
    variants.loc[100 + k, "allele_1"] = "TTT"


def no_calls(variants, calls, k):
    calls[:, k] = np.nan


def drop(variants, calls, k):
    variants.drop(k, inplace=True)


# Each with the outcome that it has alone, and the words that a warning has for it.
MISHAPS = {
    "swapped": (swap, "swapped", "with swapped alleles"),
    "other strand": (other_strand, "other strand", "on the other strand"),
    "chr1": (setting("chromosome", lambda own: f"chr{own}"), "same", None),
    "23 for X": (setting("chromosome", lambda own: own.replace("X", "23")), "same", None),
    "lower case": (setting("allele_1", str.lower), "same", None),
    "an allele 0": (setting("allele_1", lambda _: "0"), "same", None),
    "another ID": (setting("sid", lambda own: f"probe_{own}"), "same", None),
    "no ID": (setting("sid", lambda _: "."), "same", None),
    "moved": (setting("bp_position", lambda own: own + 7), "same", None),
    "split site": (split_site, "same", None),
    "other chromosome": (setting("chromosome", lambda _: "9"), "other chromosome", "chromosome"),
    "third allele": (setting("allele_2", lambda _: "GG"), "other alleles", "other alleles"),
    "no calls": (no_calls, "no calls", "no call at all"),
    "absent": (drop, "absent", "lacks [1-9]"),
}
USABLE = ("same", "swapped", "other strand")


def second_cohort(write, mishaps, rng):
    """Apply a mishap to each of some variants, and shuffle all."""
    variants = VARIANTS.copy()
    calls = np.c_[CALLS, np.zeros((60, 100))]
    for column, name in mishaps.items():
        MISHAPS[name][0](variants, calls, column)
    variants = variants.iloc[rng.permutation(len(variants))]
    return write(f"second{rng.integers(10**9)}", variants, calls[:, variants.index])


def check(model, second, mishaps):
    lost = [column for column, name in mishaps.items() if MISHAPS[name][1] not in USABLE]
    clean = CALLS.copy()
    clean[:, lost] = CALLS[:, lost].mean(axis=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_close(model.predict(second), model.predict(clean), 1e-5)
    causes = {MISHAPS[name][2] for name in mishaps.values()} - {None}
    assert len(caught) == bool(causes)
    assert all(re.search(cause, str(caught[0].message)) for cause in causes)
    expected = [MISHAPS[mishaps[k]][1] if k in mishaps else "same" for k in range(40)]
    assert model.match_variants(second).outcome.tolist() == expected


@pytest.mark.parametrize("name", MISHAPS)
def test_each_mishap_alone(write, name):
    mishaps = dict.fromkeys([0, 21, 38], name)
    second = second_cohort(write, mishaps, np.random.default_rng(0))
    check(pcs.fit(write("first"), Y, **RIDGE), second, mishaps)


def test_all_mishaps_together(write):
    model = pcs.fit(write("first"), Y, **RIDGE)
    rng = np.random.default_rng(0)
    for _ in range(25):
        columns = rng.permutation(40)[: rng.integers(1, 30)].tolist()
        mishaps = dict(zip(columns, rng.choice(list(MISHAPS), len(columns)), strict=True))
        check(model, second_cohort(write, mishaps, rng), mishaps)


def test_places_are_not_trusted_across_builds(write):
    model = pcs.fit(write("first"), Y, **RIDGE)
    lifted = VARIANTS.assign(bp_position=VARIANTS.bp_position + 200)
    lifted.loc[[0, 2], "sid"] = "."
    table = model.match_variants(write("second", lifted))
    assert table.outcome[["rs0", "rs1", "rs2"]].tolist() == ["absent", "same", "absent"]


@pytest.mark.parametrize("shared_id", [".", "rs0"])
def test_an_insertion_beside_its_deletion_is_flagged(write, shared_id):
    variants = VARIANTS.copy()
    variants.loc[[0, 1], ["sid", "bp_position"]] = [shared_id, 100]
    variants.loc[[0, 1], ALLELES] = [["AT", "A"], ["A", "AT"]]
    model = pcs.fit(write("first", variants), Y, **RIDGE)
    with warnings.catch_warnings(action="error"):
        assert_close(model.predict(write("same", variants)), model.predict(CALLS), 1e-5)
    calls = CALLS.copy()
    for column in (0, 1):
        swap(variants, calls, column)
    with pytest.warns(pcs.VariantWarning, match="2 of those present.*an insertion as well"):
        model.predict(write("second", variants, calls))


def test_a_person_is_a_family_and_an_id(write):
    halves = [write(f"a{k}", VARIANTS[k::2], CALLS[:, k::2], **FAMILIES) for k in range(2)]
    reordered = FAMILIES | {"fid": FAMILIES["fid"][::-1]}
    other = write("b", VARIANTS[1::2], CALLS[::-1, 1::2], **reordered)
    with pytest.raises(ValueError, match=r"row 0 is \('f29', '1'\) in one and \('f0', '1'\)"):
        pcs.hstack([halves[0], other])

    y = pd.Series(Y, pd.MultiIndex.from_arrays([FAMILIES["fid"], [1, 2] * 30]))
    expected = pcs.fit(pcs.hstack(halves), Y, **RIDGE).coef
    assert_close(pcs.fit(pcs.hstack(halves), y, **RIDGE).coef, expected)
    with pytest.raises(ValueError, match="index of y disagrees"):
        pcs.fit(other, y, **RIDGE)
    with pytest.warns(UserWarning, match="The IIDs repeat"):
        pcs.fit(other, y.droplevel(0), **RIDGE)


def test_the_remedy_for_people_without_a_value_works(write):
    bed = write("first")
    y = pd.Series(Y, bed.iid)[5:]
    with pytest.raises(ValueError, match=r"y.reindex\(bed.iid\).*sample_weight=pandas.notna\(y\)"):
        pcs.fit(bed, y, **RIDGE)
    y = y.reindex(bed.iid)
    with pytest.raises(ValueError, match=r"sample_weight=pandas.notna\(y\)"):
        pcs.fit(bed, y, **RIDGE)
    found = pcs.fit(bed, y, sample_weight=pd.notna(y), **RIDGE)
    assert_close(found.coef, pcs.fit(CALLS[5:], Y[5:], **RIDGE).coef, 1e-3)


def test_the_genetic_part_needs_no_covariates(write):
    bed = write("first")
    age = pd.DataFrame({"age": RNG.normal(50, 9, 60)}, bed.iid)
    model = pcs.fit(pcs.hstack([age, bed]), Y + age.age, keep="age", offset=0 * Y, **RIDGE)
    assert_close(model.polygenic_score(bed), CALLS @ model.coef[1:], 1e-6)
    with pytest.raises(ValueError, match="Fit it to a PLINK file"):
        pcs.fit(CALLS, Y, **RIDGE).polygenic_score(bed)


def tutorials_command():
    page = (Path(__file__).parents[2] / "docs/tutorials/polygenic.md").read_text(encoding="utf-8")
    return re.search(r"^plink2 .*", page, re.MULTILINE)[0]


def plink_scores(folder, model, flags=""):
    """Run the tutorial's command, with any option that the warnings ask for."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.write_scores(folder / "weights.tsv")
    asked = re.findall(r"--set-\S+ \S+", " ".join(str(own.message) for own in caught))
    command = " ".join([tutorials_command(), *asked]).replace("+scoresums", f"+scoresums {flags}")
    subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True)
    return pd.read_csv(folder / "plink2.sscore", sep="\t").filter(regex="^SCORE.*_SUM").to_numpy()


@needs_plink2
@pytest.mark.parametrize("ids", [["a", "b"], [".", "."], ["twice", "twice"], ["=1+1", "b"]])
@pytest.mark.filterwarnings("ignore::pcs_array.VariantWarning")
def test_plink2_gives_our_score(write, tmp_path, ids):
    variants = VARIANTS.copy()
    variants.loc[[3, 4], "sid"] = ids
    variants.loc[37:, "chromosome"] = ["24", "XY", "chrM"]
    model = pcs.fit(write("first", variants), Y, **RIDGE)
    calls = np.random.default_rng(1).binomial(2, 0.4, CALLS.shape).astype(float)
    for column in range(0, 40, 3):
        swap(variants, calls, column)
    clinic = write("clinic", variants, calls, sex=[1] * 60)
    assert_close(plink_scores(tmp_path, model)[:, 0], model.polygenic_score(clinic), 1e-4)
    assert "\n=" not in (tmp_path / "weights.tsv").read_text()


@needs_plink2
def test_plink2_scores_several_classes_of_few_people(write, tmp_path):
    model = pcs.fit(
        write("first"), np.digitize(Y, np.quantile(Y, [0.3, 0.6])), family="multinomial", **RIDGE
    )
    clinic = write("clinic", calls=CALLS[:9])
    found = plink_scores(tmp_path, model, "no-mean-imputation --score-col-nums 3-5")
    assert_close(found, model.polygenic_score(clinic), 1e-4)


def test_the_catalogs_format(write, tmp_path):
    variants = VARIANTS.copy()
    variants.loc[0, "sid"] = "=1+1"
    variants.loc[39, "chromosome"] = "26"
    model = pcs.fit(write("first", variants), Y > 0, family="binomial", **RIDGE)
    model.write_scores(tmp_path / "height.txt.gz", "pgs_catalog", genome_build="GRCh38")
    text = gzip.decompress((tmp_path / "height.txt.gz").read_bytes()).decode()
    facts = dict(re.findall(r"^#(\w+)=(.*)", text, re.MULTILINE))
    expected = {"format_version": "2.0", "genome_build": "GRCh38", "variants_number": "40"}
    assert facts.items() >= (expected | {"weight_type": "log(OR)", "pgs_name": "height"}).items()
    table = pd.read_csv(tmp_path / "height.txt.gz", sep="\t", comment="#")
    assert table.iloc[39].tolist()[:5] == ["rs39", "MT", 4000, "A", "C"]
    assert "=1+1" not in text
    assert_close(table.effect_weight.to_numpy(), model.coef, 1e-12)

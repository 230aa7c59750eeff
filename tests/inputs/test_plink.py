"""PLINK files that lack some IDs, places or properties."""

import numpy as np
import pytest

import pcs_array as pcs
from pcs_array.sklearn import PCSScreener
from tests.optional import optional
from tests.samples import SMALL_GRID, assert_close, assert_same_model

open_bed = optional("bed_reader").open_bed
to_bed = optional("bed_reader").to_bed

CALLS = np.random.default_rng(0).binomial(2, 0.4, (60, 40)).astype(float)
Y = CALLS[:, 0] - CALLS[:, 1] + np.random.default_rng(1).normal(0, 0.3, 60)
IDS = [f"rs{column}" for column in range(40)]
POSITIONS = 100 + np.arange(40)
OPTIONS = {"screen_size": 2, **SMALL_GRID}


@pytest.fixture
def write(tmp_path):
    def write(name, ids=IDS, positions=POSITIONS, columns=slice(None), **opening):
        variants = {"sid": ids, "bp_position": positions, "chromosome": ["1"] * 40}
        variants |= {"allele_1": ["A"] * 40, "allele_2": ["G"] * 40}
        properties = {key: np.array(values)[columns] for key, values in variants.items()}
        to_bed(tmp_path / f"{name}.bed", CALLS[:, columns].copy(), properties)
        return open_bed(tmp_path / f"{name}.bed", **opening)

    return write


@pytest.mark.parametrize(
    "skipped", ["sid", "iid", "allele_1", "allele_2", "chromosome", "bp_position"]
)
@pytest.mark.parametrize("ids", [IDS, [*IDS[:38], ".", "."]], ids=["named", "unnamed"])
def test_a_property_may_be_skipped(write, skipped, ids):
    whole, lean = write("whole", ids), write("lean", ids, properties={skipped: None})
    expected = pcs.fit(CALLS, Y, **OPTIONS)
    for train, test in ((lean, whole), (whole, lean)):
        model = pcs.fit(train, Y, **OPTIONS)
        assert_same_model(model, expected, 1e-4)
        assert_close(model.predict(test), expected.predict(CALLS), 1e-4)


def test_the_weights_name_the_counted_allele(write):
    weights = pcs.fit(write("X", count_A1=False), Y, **OPTIONS).weights()
    assert weights.allele.to_dict() == {"rs0": "G", "rs1": "G"}


def test_alleles_are_checked_without_ids(write):
    model = pcs.fit(write("X"), Y, **OPTIONS)
    with pytest.warns(pcs.VariantWarning, match="2 with swapped alleles"):
        found = model.predict(write("other", properties={"sid": None}, count_A1=False))
    assert_close(found, model.predict(CALLS), 1e-5)


@pytest.mark.parametrize("shared", [".", "rs9999"])
def test_only_variants_without_an_id_of_their_own_are_renamed(write, shared):
    ids = [shared, *IDS[1:39], shared]
    model = pcs.fit(write("X", ids), Y, **OPTIONS)
    assert model.feature_names == ("1:100:A:G", *IDS[1:39], "1:139:A:G")
    extract = write("extract", ids, columns=[5, 1, 0])
    assert_close(model.predict(extract), model.predict(CALLS), 1e-5)
    screener = PCSScreener(screen_size=2).fit(write("X", ids), Y)
    assert_close(screener.transform(extract), CALLS[:, :2])


def test_unplaced_variants_do_not_collide(write):
    ids, positions = [*IDS[:38], ".", "."], np.r_[POSITIONS[:38], 0, 0]
    model = pcs.fit(write("X", ids, positions), Y, **OPTIONS)
    assert model.feature_names[37:] == ("rs37", "1:0:A:G#38", "1:0:A:G#39")
    assert_close(model.predict(write("extract", columns=slice(30))), model.predict(CALLS), 1e-5)
    kept = pcs.fit(write("X", ids, positions), Y, keep=[38], **OPTIONS)
    with pytest.raises(ValueError, match="missing the columns '1:0:A:G#38'"):
        kept.predict(write("other", ids, positions, columns=[0, 1, 39]))


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        ([*IDS[:38], ".", "."], [f"1:{position}:A:G" for position in POSITIONS]),
        ([".", *IDS[1:]], [".", *IDS[1:]]),
    ],
    ids=["all by place", "a lone dot"],
)
def test_saved_models_with_the_earlier_names_predict_on_their_file(write, tmp_path, ids, names):
    pcs.fit(CALLS, Y, feature_names=names, **OPTIONS).save(tmp_path / "model.pcs")
    model = pcs.load(tmp_path / "model.pcs")
    assert_close(model.predict(write("X", ids)), model.predict(CALLS), 1e-5)

"""Simulate the files of the tutorial on polygenic scores. Real genotypes cannot be shipped."""

from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

CHROMOSOMES = 3
VARIANTS = 1_000
"""On each chromosome."""
ALLELES = ["AG", "CT", "GT", "AC", "AT"]


def write_cohorts(folder):
    """Write a study of 1,500 people, and a clinic's 500 with their own coding and their gaps."""
    rng = np.random.default_rng(0)
    variants = _variants(rng)
    frequency = rng.uniform(0.1, 0.5, len(variants))
    effects = rng.normal(0, 0.05, len(variants))
    effects[rng.choice(len(variants), 6)] = 2.0

    calls, people = _people("s", 1_500, frequency, effects, rng)
    people.to_csv(Path(folder, "study.csv"))
    for name, own in variants.groupby("chromosome"):
        _write(Path(folder, f"study_chr{name}.bed"), calls[:, own.index], own, people)

    calls, people = _people("c", 500, frequency, effects, rng)
    people.to_csv(Path(folder, "clinic.csv"))
    swapped = rng.random(len(variants)) < 0.3
    calls[:, swapped] = 2 - calls[:, swapped]
    pair = ["allele_1", "allele_2"]
    variants.loc[swapped, pair] = variants.loc[swapped, pair[::-1]].to_numpy()
    typed = rng.random(len(variants)) < 0.95
    _write(Path(folder, "clinic.bed"), calls[:, typed], variants[typed], people)


def _variants(rng):
    count = CHROMOSOMES * VARIANTS
    alleles = rng.choice(ALLELES, count, p=[0.35, 0.35, 0.145, 0.145, 0.01])
    steps = rng.integers(1_000, 100_000, (CHROMOSOMES, VARIANTS))
    table = {
        "sid": [f"snp{number}" for number in range(count)],
        "chromosome": [str(1 + number // VARIANTS) for number in range(count)],
        "bp_position": steps.cumsum(axis=1).ravel(),
        "allele_1": [pair[0] for pair in alleles],
        "allele_2": [pair[1] for pair in alleles],
    }
    return pd.DataFrame(table)


def _people(prefix, count, frequency, effects, rng):
    calls = rng.binomial(2, frequency, (count, len(frequency))).astype(float)
    age = rng.integers(20, 80, count)
    sex = rng.choice(["female", "male"], count)
    genetic = (calls - 2 * frequency) @ effects
    height = 168 + 12 * (sex == "male") - 0.08 * age + genetic + rng.normal(0, 3, count)
    calls[rng.random(calls.shape) < 0.01] = np.nan
    index = pd.Index([f"{prefix}{number}" for number in range(count)], name="IID")
    return calls, pd.DataFrame({"age": age, "sex": sex, "height": height.round(1)}, index)


def _write(path, calls, variants, people):
    to_bed(path, calls.copy(), {**variants.to_dict("list"), "iid": people.index})

"""Build the large problems' sources from public packages, and keep them in a folder."""

import gzip
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

import numpy as np

WORDNET = Path("/usr/share/wordnet/data.noun")
FASHION = Path("/usr/share/datasets/fashion-mnist")
_FEWEST_GLOSSES = 3
_PEOPLE = 12_000
_CHROMOSOMES = 10
_SNPS_PER_CHROMOSOME = 4_000


class MissingPackageError(Exception):
    """A source cannot be built. The message says what to install."""


def glosses(folder):
    """Return the CSR structure of the nouns' word marks, and each noun's depth and topic."""
    with np.load(_cached(Path(folder) / "glosses.npz", _write_glosses)) as file:
        return dict(file)


def fashion(folder):
    """Return Fashion-MNIST's pixels and labels, the training images first."""
    with np.load(_cached(Path(folder) / "fashion.npz", _write_fashion)) as file:
        return file["pixels"], file["label"]


def genotypes(folder):
    """Return simulated allele counts, with a row for each person."""
    return np.load(_cached(Path(folder) / "genotypes.npy", _write_genotypes))


def _cached(path, write):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # An interrupted build must not leave a file that passes for the source.
        unfinished = path.with_stem(f"{path.stem}-unfinished")
        write(unfinished)
        unfinished.replace(path)
    return path


@dataclass(frozen=True)
class _Synset:
    offset: str
    topic: int
    hypernyms: list[str]
    words: set[str]


def _parse_synset(line):
    record, _, gloss = line.partition(" | ")
    fields = record.split()
    # A pointer is a symbol followed by its target. "@i" leads from an instance to its class.
    hypernyms = [fields[at + 1] for at, field in enumerate(fields) if field in ("@", "@i")]
    return _Synset(
        offset=fields[0],
        topic=int(fields[1]),
        hypernyms=hypernyms,
        words=set(re.findall("[a-z]+", gloss.lower())),
    )


def _depths(synsets):
    """Return each synset's least number of steps from a root, by breadth-first search."""
    hyponyms = defaultdict(set)
    for synset in synsets:
        for hypernym in synset.hypernyms:
            hyponyms[hypernym].add(synset.offset)
    depths = {}
    depth = 0
    level = {synset.offset for synset in synsets if not synset.hypernyms}
    while level:
        depths.update(dict.fromkeys(level, depth))
        level = {below for offset in level for below in hyponyms[offset] if below not in depths}
        depth += 1
    return [depths[synset.offset] for synset in synsets]


def _word_columns(synsets):
    """Return each gloss's columns, which are the words that are not rare, alphabetically."""
    counts = Counter(word for synset in synsets for word in synset.words)
    vocabulary = sorted(word for word, count in counts.items() if count >= _FEWEST_GLOSSES)
    column_of = {word: column for column, word in enumerate(vocabulary)}
    return [
        sorted(column_of[word] for word in synset.words if word in column_of) for synset in synsets
    ]


def _write_glosses(path):
    if not WORDNET.exists():
        raise MissingPackageError("install the Debian package wordnet-base")
    with WORDNET.open(encoding="utf-8") as file:
        # The lines of the licence are indented.
        in_order = [_parse_synset(line) for line in file if not line.startswith(" ")]
    synsets = [in_order[row] for row in np.random.default_rng(0).permutation(len(in_order))]
    rows = _word_columns(synsets)
    indices = np.array([column for row in rows for column in row], dtype=np.int32)
    np.savez_compressed(
        path,
        indices=indices,
        indptr=np.cumulative_sum([len(row) for row in rows], dtype=np.int32, include_initial=True),
        shape=(len(rows), indices.max() + 1),
        depth=np.array(_depths(synsets), dtype=np.int8),
        topic=np.array([synset.topic for synset in synsets], dtype=np.int8),
    )


def _read_idx(path):
    """Read bytes in the IDX format: the number of axes is at byte 3, and their lengths follow."""
    content = gzip.decompress(path.read_bytes())
    lengths = np.frombuffer(content, ">u4", count=content[3], offset=4)
    return np.frombuffer(content, np.uint8, offset=4 + lengths.nbytes).reshape(lengths)


def _write_fashion(path):
    if not FASHION.exists():
        raise MissingPackageError("install the Debian package dataset-fashion-mnist")
    parts = ("train", "t10k")
    images = np.concat([_read_idx(FASHION / f"{part}-images-idx3-ubyte.gz") for part in parts])
    labels = np.concat([_read_idx(FASHION / f"{part}-labels-idx1-ubyte.gz") for part in parts])
    np.savez(path, pixels=images.reshape(len(images), -1), label=labels)


def _common_snps(seed):
    """Yield the allele counts along one chromosome, where the rarer allele is above 5%."""
    import msprime

    ancestry = msprime.sim_ancestry(
        samples=_PEOPLE,
        population_size=10_000,
        sequence_length=4_000_000,
        recombination_rate=1e-8,
        random_seed=seed,
    )
    mutated = msprime.sim_mutations(ancestry, rate=1e-8, model="binary", random_seed=seed)
    for variant in mutated.variants():
        alleles = variant.genotypes
        if 0.05 < alleles.mean() < 0.95:
            yield np.add(alleles[0::2], alleles[1::2], dtype=np.int8)


def _chromosome(seed):
    return np.column_stack(list(islice(_common_snps(seed), _SNPS_PER_CHROMOSOME)))


def _write_genotypes(path):
    if find_spec("msprime") is None:
        raise MissingPackageError("install the Python package msprime")
    np.save(path, np.hstack([_chromosome(seed) for seed in range(1, _CHROMOSOMES + 1)]))

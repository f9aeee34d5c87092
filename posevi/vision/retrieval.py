"""Image retrieval: finding the photographs that resemble a query, without matching each.

FLANN assigns each descriptor to the nearest visual word, in a vocabulary that is sampled from the
photographs. A descriptor of the query is compared only with those that have one of its words. It
votes for their photographs, weighted by the similarity of their 128-bit signatures (the Hamming
embedding of Jégou, Douze and Schmid). The vocabulary and each word's list both grow as the square
root of the number of descriptors.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.geometry import Array
from posevi.runtime.compiling import compiled, jitable
from posevi.vision.matching import match_by_ratio
from posevi.vision.sift import Descriptors, Indices

INDEXED_DESCRIPTORS = 2000  # for each photograph, those of the largest scale

_QUERY_DESCRIPTORS = 4000
_WORDS_PER_DESCRIPTOR = 4  # several, because a match may be assigned to a neighbouring word
_WORDS_PER_ROOT = 20  # the vocabulary's size, divided by the root of the number of descriptors
_KD_TREES = {"algorithm": 1, "trees": 4}
_SEARCH = {"checks": 32}
_VOTE_SCALE_BITS = 20  # signatures that differ in this many bits give a vote of weight 1/e
_VOTES = np.exp(-((np.arange(129) / _VOTE_SCALE_BITS) ** 4))
_DESCRIPTORS_FOR_WORDS = 2000


class InvertedFile(NamedTuple):
    """The descriptors of all photographs, sorted by word."""

    words: Descriptors
    medians: NDArray[np.uint8]  # (128,); a signature's bit is set where an entry exceeds these
    starts: Indices  # (words + 1,): the first row of each word in the two arrays below
    photos: NDArray[np.uint32]
    signatures: NDArray[np.uint8]  # (N, 16)


def build_index(
    descriptors: Sequence[Descriptors], advance: Callable[[], None] = lambda: None
) -> InvertedFile:
    """Index each photograph's descriptors. ``advance`` is called after each photograph."""
    counts = list(map(len, descriptors))
    share = min(1.0, _WORDS_PER_ROOT / math.sqrt(sum(counts)))
    rng = np.random.default_rng(0)
    words = np.concatenate([rng.permutation(d)[: math.ceil(share * len(d))] for d in descriptors])
    vocabulary, medians = _Vocabulary(words), np.median(words, axis=0).astype(np.uint8)
    nearest, signatures = [], []
    for own in descriptors:
        nearest.append(vocabulary.nearest(own, 1).ravel())
        signatures.append(_signatures(own, medians))
        advance()
    word = np.concatenate(nearest)
    order = np.argsort(word, kind="stable")
    starts = np.searchsorted(word[order], np.arange(len(words) + 1))
    photos = np.repeat(np.arange(len(counts), dtype=np.uint32), counts)
    return InvertedFile(words, medians, starts, photos[order], np.concatenate(signatures)[order])


class PhotoIndex:
    def __init__(self, index: InvertedFile) -> None:
        self._index, self._vocabulary = index, _Vocabulary(index.words)
        self._counts = np.bincount(index.photos)

    def add(self, photo: int, descriptors: Descriptors) -> None:
        """Index one more photograph, with the words that there are."""
        index, word = self._index, self._vocabulary.nearest(descriptors, 1).ravel()
        order = np.argsort(word, kind="stable")
        rows, signatures = index.starts[word[order] + 1], _signatures(descriptors, index.medians)
        self._index = index._replace(
            starts=index.starts + np.searchsorted(word[order], np.arange(len(index.starts))),
            photos=np.insert(index.photos, rows, photo),
            signatures=np.insert(index.signatures, rows, signatures[order], axis=0),
        )
        self._counts = np.append(self._counts, np.zeros(photo + 1 - len(self._counts), int))
        self._counts[photo] = len(descriptors)

    def rank(self, descriptors: Descriptors) -> Indices:
        """The photographs that share visual words with the query, the most similar first."""
        index, query = self._index, descriptors[:_QUERY_DESCRIPTORS]
        words = self._vocabulary.nearest(query, _WORDS_PER_DESCRIPTOR)
        spans, scores = (index.starts[words], index.starts[words + 1]), np.zeros(len(self._counts))
        own, others = (
            _signatures(query, index.medians),
            np.require(index.signatures, None, ["C", "W"]),
        )
        photos = np.require(index.photos, None, ["C", "W"])
        _vote(own.view(np.int64), *spans, others.view(np.int64), photos, _VOTES, scores)
        order = np.argsort(-scores / np.sqrt(np.maximum(self._counts, 1)), kind="stable")
        return order[scores[order] > 0]


class GrowingIndex:
    """A `PhotoIndex` for photographs that arrive one at a time. The first few supply its words."""

    def __init__(self) -> None:
        self._first: list[Descriptors] = []
        self._index: PhotoIndex | None = None
        self._count = 0

    def add(self, descriptors: Descriptors) -> None:
        self._count += 1
        if not self._index and sum(map(len, self._first)) >= _DESCRIPTORS_FOR_WORDS:
            self._index = PhotoIndex(build_index(self._first))
        if self._index:
            self._index.add(self._count - 1, descriptors)
        else:
            self._first.append(descriptors)

    def rank(self, descriptors: Descriptors) -> Indices:
        """Like `PhotoIndex.rank`. While the photographs are few, each is simply matched."""
        if self._index:
            return self._index.rank(descriptors)
        counts = [len(match_by_ratio(descriptors, one).first) for one in self._first]
        return np.argsort(np.negative(counts), kind="stable")


def _signatures(descriptors: Descriptors, medians: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return np.packbits(descriptors > medians, axis=1)


@compiled
def _vote(
    query: NDArray[np.int64],
    starts: Indices,
    ends: Indices,
    signatures: NDArray[np.int64],
    photos: NDArray[np.uint32],
    votes: Array,
    scores: Array,
) -> None:
    """Add up the votes of each query signature, whose words' rows are from ``starts`` to ``ends``.

    The first pass sums a descriptor's votes. If it matches many others, as a window's corner does,
    the second pass reduces them.
    """
    for n in range(len(query)):
        total = weight = 0.0
        for _ in range(2):
            for word in range(starts.shape[1]):
                for row in range(starts[n, word], ends[n, word]):
                    first, second = signatures[row, 0], signatures[row, 1]
                    vote = votes[_bits_set(first ^ query[n, 0]) + _bits_set(second ^ query[n, 1])]
                    total += vote
                    scores[photos[row]] += weight * vote
            weight = 1.0 / math.sqrt(total) if total > 1.0 else 1.0


@jitable
def _bits_set(bits: int) -> int:
    count = 0
    while bits:  # The compiler makes this loop one instruction.
        bits, count = bits & (bits - 1), count + 1
    return count


class _Vocabulary:
    def __init__(self, words: Descriptors) -> None:
        self._words = words.astype(np.float32)
        # FLANN uses OpenCV's random generator, which is local to each thread. Build the trees in a
        # new thread, so that they are repeatable and the caller's generator is unchanged.
        with ThreadPoolExecutor(1, initializer=cv2.setRNGSeed, initargs=(0,)) as thread:
            self._trees = thread.submit(lambda: cv2.flann.Index(self._words, _KD_TREES)).result()  # type: ignore[arg-type]

    def nearest(self, descriptors: Descriptors, count: int) -> NDArray[np.integer]:
        count = min(count, len(self._words))
        if not len(descriptors):
            return np.empty((0, count), np.int32)
        floats = descriptors.astype(np.float32)
        return self._trees.knnSearch(floats, count, params=_SEARCH)[0]  # type: ignore

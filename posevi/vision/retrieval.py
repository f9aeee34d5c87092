"""Which of many photographs look like this one, without comparing it with each.

FLANN gives each descriptor its nearest word, in a vocabulary drawn from the photographs. A query's
descriptor then meets only those filed under its own words, and votes for their photographs by how
alike their 128-bit signatures are (the Hamming embedding of Jégou, Douze and Schmid). The
vocabulary and each word's list both grow as the square root of the number of descriptors.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from posevi.vision.sift import Descriptors, Indices

INDEXED_DESCRIPTORS = 2000  # descriptors of each photograph, the coarsest

_QUERY_DESCRIPTORS = 4000  # descriptors of a query
_WORDS_PER_DESCRIPTOR = (
    4  # for each of them, since its match may have been filed under a neighbouring word
)
_WORDS_PER_ROOT = 20
_KD_TREES = {"algorithm": 1, "trees": 4}
_SEARCH = {"checks": 32}
_VOTE_SCALE_BITS = 20  # signatures that differ in this many bits cast 1/e of a vote
_BITS_SET = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype="u1")


class InvertedFile(NamedTuple):
    """The descriptors of all photographs, sorted by word."""

    words: Descriptors
    medians: NDArray[np.uint8]  # (128,); a signature says which entries lie above theirs
    starts: Indices  # (words + 1,), where each word's rows begin in the next two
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
        signatures.append(np.packbits(own > medians, axis=1))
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

    def rank(self, descriptors: Descriptors) -> Indices:
        """The photographs that share words with a query, the most alike first."""
        index, query = self._index, descriptors[:_QUERY_DESCRIPTORS]
        words = self._vocabulary.nearest(query, _WORDS_PER_DESCRIPTOR)
        starts, lengths = index.starts[words].ravel(), np.diff(index.starts)[words]
        ends = np.cumsum(lengths)
        rows = np.arange(lengths.sum()) + np.repeat(
            starts - ends + lengths.ravel(), lengths.ravel()
        )
        voter = np.repeat(np.arange(len(query)), lengths.sum(axis=1))
        differing = index.signatures[rows] ^ np.packbits(query > index.medians, axis=1)[voter]
        votes = np.exp(-((_BITS_SET[differing].sum(axis=1) / _VOTE_SCALE_BITS) ** 4))
        # A descriptor that resembles many, such as a window's corner, says little about each.
        votes /= np.sqrt(np.maximum(np.bincount(voter, votes)[voter], 1))
        scores = np.bincount(index.photos[rows], votes, len(self._counts))
        order = np.argsort(-scores / np.sqrt(np.maximum(self._counts, 1)), kind="stable")
        return order[scores[order] > 0]


class _Vocabulary:
    def __init__(self, words: Descriptors) -> None:
        self._words = words.astype(np.float32)
        # FLANN draws from OpenCV's generator, of which each thread has its own: spare the caller's.
        with ThreadPoolExecutor(1, initializer=cv2.setRNGSeed, initargs=(0,)) as thread:
            self._trees = thread.submit(lambda: cv2.flann.Index(self._words, _KD_TREES)).result()  # type: ignore[arg-type]

    def nearest(self, descriptors: Descriptors, count: int) -> NDArray[np.integer]:
        count = min(count, len(self._words))
        if not len(descriptors):
            return np.empty((0, count), np.int32)
        floats = descriptors.astype(np.float32)
        return self._trees.knnSearch(floats, count, params=_SEARCH)[0]  # type: ignore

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

from posevi.vision.sift import Descriptors, Indices

INDEXED_DESCRIPTORS = 2000  # for each photograph, those of the largest scale

_QUERY_DESCRIPTORS = 4000
_WORDS_PER_DESCRIPTOR = 4  # several, because a match may be assigned to a neighbouring word
_WORDS_PER_ROOT = 20  # the vocabulary's size, divided by the root of the number of descriptors
_KD_TREES = {"algorithm": 1, "trees": 4}
_SEARCH = {"checks": 32}
_VOTE_SCALE_BITS = 20  # signatures that differ in this many bits give a vote of weight 1/e
_BITS_SET = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype="u1")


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
        """The photographs that share visual words with the query, the most similar first."""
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
        # Reduce the votes of a descriptor that matches many others, such as a window's corner.
        votes /= np.sqrt(np.maximum(np.bincount(voter, votes)[voter], 1))
        scores = np.bincount(index.photos[rows], votes, len(self._counts))
        order = np.argsort(-scores / np.sqrt(np.maximum(self._counts, 1)), kind="stable")
        return order[scores[order] > 0]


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

"""A hash table for millions of keys at once, with open addressing."""

import numpy as np
from numpy.typing import NDArray

from memdp_storm.support.ragged import Ints

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, for multiplicative hashing


class HashIndex:
    """Numbers pairs of integers. Only a 64-bit hash is kept, so two pairs may, rarely, get one number."""

    def __init__(self) -> None:
        self._key, self._number, self._used = np.zeros(16, np.uint64), np.full(16, -1, np.int32), 0

    def number(self, major: Ints, minor: Ints, unused: int) -> tuple[Ints, Ints]:
        """The number of each pair, and the first position of each new one. New pairs count up from `unused`."""
        self._reserve(self._used + len(major))
        key = (major.astype(np.uint64) * _SCRAMBLE + minor.astype(np.uint64)) * _SCRAMBLE
        slot = self._slots(np.maximum(key, np.uint64(1)))  # 0 marks a free slot
        new = np.flatnonzero(self._number[slot] < 0)
        self._number[slot[new[::-1]]] = new[::-1]  # the last write stays
        first = new[self._number[slot[new]] == new]
        self._number[slot[first]] = unused + np.arange(len(first))
        self._used += len(first)
        return self._number[slot].astype(np.int64), first

    def _slots(self, key: NDArray[np.uint64]) -> Ints:
        """The slot of each key, found or taken by linear probing."""
        size = len(self._key)
        slot, waiting = (key >> np.uint64(65 - size.bit_length())).astype(np.int64), np.arange(len(key))
        while len(waiting):
            free = waiting[self._key[slot[waiting]] == 0]
            self._key[slot[free]] = key[free]
            waiting = waiting[self._key[slot[waiting]] != key[waiting]]
            slot[waiting] = (slot[waiting] + 1) & (size - 1)
        return slot

    def _reserve(self, keys: int) -> None:
        """Keep a third of the slots free, so that probes stay short."""
        if 3 * keys > 2 * len(self._key):
            taken, size = np.flatnonzero(self._key), 1 << (2 * keys).bit_length()
            key, number = self._key[taken], self._number[taken]
            self._key, self._number = np.zeros(size, np.uint64), np.full(size, -1, np.int32)
            self._number[self._slots(key)] = number

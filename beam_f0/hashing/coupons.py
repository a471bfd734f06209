"""The hash of DataSketches' HLL, which draws on both halves of MurmurHash3.

The library keeps a 32-bit *coupon* for a value: a level above 26 bits of address. A *coupon hash* is the same
with a longer address. It travels wherever a 63-bit hash does, and tells values apart well enough to be exact.
"""

import numpy as np

from beam_f0.hashing.hasher import Hasher
from beam_f0.kernel.constants import ADDRESS_BITS, Hashes

HIGHEST_LEVEL = 63
COUPON_ADDRESS_BITS = 26
COUPON_ADDRESS = (1 << COUPON_ADDRESS_BITS) - 1


class CouponHasher(Hasher):
    """MurmurHash3 under one seed, giving coupon hashes. Only their low bits are uniform."""

    __slots__ = ()
    _GIVES_COUPONS = True


def to_coupons(hashes: Hashes) -> Hashes:
    return np.bitwise_or(hashes >> ADDRESS_BITS << COUPON_ADDRESS_BITS, hashes & COUPON_ADDRESS)


def from_coupons(coupons: Hashes) -> Hashes:
    """Coupon hashes in which the address bits that a coupon lacks are zero."""
    return np.bitwise_or(coupons >> COUPON_ADDRESS_BITS << ADDRESS_BITS, coupons & COUPON_ADDRESS)

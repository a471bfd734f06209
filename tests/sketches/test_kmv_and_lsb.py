"""What is particular to KMV and LSB: sizes, small sets, extreme states and layout."""

import math
import pickle
import zlib

import datasketches
import numpy as np
import pytest

from beam_f0 import KMV, LSB, from_bytes
from beam_f0.kernel.constants import NULL_HASH
from beam_f0.sketches import wire

both = pytest.mark.parametrize("kind", [KMV, LSB])


def filled(sketch, values):
    sketch.update(values)
    return sketch


@both
@pytest.mark.parametrize(
    ("values", "count"),
    [
        ([1, np.int32(1), np.int64(1), 1.0, True], 1),
        (range(2**63, 2**63 + 1000), 1000),
        (np.arange(1000, dtype=np.uint64) + 2**63, 1000),
        ([-1, 2**64 - 1], 2),
        (np.array([0, 2**63, 0x7FF8000000000000, 0xFFF8000000000123], np.uint64).view(float), 2),
        ([("a", "bc"), ("ab", "c"), ("a", "bc")], 2),
        ([None, None], 0),
        (["", "a", None], 2),
        ([f"id{number}" for number in range(603)], 603),
    ],
)
def test_small_sets_are_exact(kernel, kind, values, count):
    assert filled(kind(), values).estimate() == (count, count, count, True)


@both
@pytest.mark.parametrize("unlucky", [0, 1, 2**63 - 1])
def test_an_extreme_hash_counts(kernel, kind, unlucky):
    sketch = kind()
    sketch._add_hashes(np.array([unlucky, NULL_HASH], np.uint64))
    assert from_bytes(sketch.to_bytes()).estimate() == (1, 1, 1, True)


def test_kmv_tells_neighbouring_hashes_apart(kernel):
    low, high = KMV(k=16), KMV(k=16)
    low._add_hashes(np.arange(17, dtype=np.uint64) * 2 + 2**62)
    high._add_hashes(np.arange(17, dtype=np.uint64) * 2 + (2**62 + 1))
    union = from_bytes((high | low).to_bytes())
    assert [*union._hashes.tolist(), union._theta] == list(range(2**62, 2**62 + 17))


def test_an_lsb_with_every_cell_set_has_no_upper_bound():
    sketch = LSB(rows=16)
    sketch._dense()[:] = 0xFF
    count = from_bytes(sketch.to_bytes()).estimate()
    assert count.value > 10**13
    assert count.upper == 2**63 - 1


@pytest.mark.parametrize(("kind", "name", "least", "most"), [(KMV, "k", 16, 2**26), (LSB, "rows", 16, 2**21)])
def test_the_documented_sizes_work_and_no_others(kind, name, least, most):
    for size in least, most:
        sketch = from_bytes(filled(kind(**{name: size}), ["a", "b"]).to_bytes())
        assert (getattr(sketch, name), sketch.estimate().value) == (size, 2)
    for size in least - 1, least // 2, most + 1, most * 2, 64.0, "64", True:
        with pytest.raises(ValueError, match=f"{name} must be"):
            kind(**{name: size})
    with pytest.raises(ValueError, match="not both"):
        kind(error=0.1, **{name: least})


def test_the_largest_lsb_narrows_to_the_smallest(kernel):
    values = np.arange(200_000)
    large = from_bytes(filled(LSB(rows=2**21), values).to_bytes())
    assert not large.estimate().exact
    assert large | filled(LSB(rows=16), [0]) == filled(LSB(rows=16), values)


def test_sizes_follow_from_the_error():
    assert [KMV().k, KMV(error=0.1).k, KMV(error=0.9).k] == [40_000, 400, 16]
    assert [LSB().rows, LSB(error=0.0099).rows, LSB(error=0.9).rows] == [16_384, 32_768, 16]
    with pytest.raises(ValueError, match="power of two"):
        LSB(rows=100)


@both
def test_bad_arguments_are_refused(kind):
    for fraction in 0, 1, -0.1, 95, math.nan, "0.1", True:
        with pytest.raises(ValueError, match="error must be"):
            kind(error=fraction)
        with pytest.raises(ValueError, match="confidence must be"):
            kind().estimate(fraction)
    with pytest.raises(ValueError, match="too small"):
        kind(error=1e-300)
    for seed in -1, 2**64, 1.5:
        with pytest.raises(ValueError, match="seed must be"):
            kind(seed=seed)
    with pytest.raises(TypeError, match="expected a sketch"):
        kind().merge({1})


@both
def test_extreme_confidences_give_ordered_bounds(kind):
    sketch = filled(kind(error=0.9), range(1000))
    for confidence in 1e-300, 1 - 2**-53:
        value, lower, upper, _ = sketch.estimate(confidence)
        assert 16 < lower <= value <= upper < 2**63


@both
def test_a_refused_value_loses_nothing(kind):
    sketch = kind()
    sketch.add("kept")
    for attempt in lambda: sketch.add(object()), lambda: sketch.update([object()]):
        with pytest.raises(TypeError, match="object"):
            attempt()
    assert sketch == filled(kind(), ["kept"])


@both
def test_a_tiny_key_is_tiny(kind):
    sketch = filled(kind(), ["a", "b"])
    assert len(sketch.to_bytes()) < 40
    assert len(pickle.dumps(sketch)) < 100


@both
def test_memory_does_not_grow_with_the_input(kind):
    sketch, sizes = kind(error=0.05), []
    for batch in np.arange(10**6).reshape(1000, -1):
        sketch.update(batch)
        sizes.append(sketch._memory())
    assert max(sizes) < 40_000


@pytest.mark.parametrize("lg_k", [5, 12])
@pytest.mark.parametrize("n", [0, 1, 32, 33, 1000, 4096, 4097, 30_000])
def test_kmv_is_a_trimmed_theta_sketch(lg_k, n):
    theirs = datasketches.update_theta_sketch(lg_k)
    for value in range(n):
        theirs.update(value)
    theirs.trim()
    ours = filled(KMV(k=2**lg_k), range(n))
    assert ours.estimate().value == max(round(theirs.get_estimate()), min(n, 2**lg_k + 1))
    assert ours._hashes.tolist() == sorted(theirs)
    assert min(ours._theta, 2**63 - 1) == theirs.theta64


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PAR1 and so on", "not a beam_f0 sketch"),
        (b"\xf0\x0f\2\1" + zlib.crc32(b"\xf0\x0f\2\1").to_bytes(4, "little"), "version 2"),
        (wire.frame(200, b"\0"), "kind 200"),
        (wire.frame(1, b"\0" + wire.varint(2**26) + b"\0" + wire.varint(2**26)), "no room"),
        (wire.frame(1, b"\0\x10\0\0\0"), "follow its end"),
    ],
)
def test_unreadable_bytes_say_why(data, message):
    with pytest.raises(ValueError, match=message):
        from_bytes(data)

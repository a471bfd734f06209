import itertools
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import permutations

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_f0 as f0
from beam_f0.columnar import keys as keying
from beam_f0.columnar.keys import KeyTable
from beam_f0.columnar.tally import Tally
from beam_f0.columnar.tallying import Tallier
from tests.cli.helpers import count

NOON = datetime(2025, 5, 1, 12)
WAREHOUSE = pa.decimal128(38, 10)


def decimals(*texts, kind=None):
    return pa.array(map(Decimal, texts), kind)


def rows_by_key(files):
    """As a job counts them: each file by a worker of its own, and each shard merged apart."""
    shards = {}
    for keys in files:
        worker = Tallier(f0.KMV())
        worker.add({"k": keys}, {}, len(keys))
        for shard, stored in worker.take_shards(64):
            shards.setdefault(shard, Tallier(f0.KMV())).merge(Tally.from_bytes(stored))
    tallies = [each.take() for each in shards.values()]
    keys = keying.concatenate([tally.keys["k"] for tally in tallies]).to_pylist()
    assert len(set(keys)) == len(keys)
    return dict(zip(keys, np.concatenate([tally.rows for tally in tallies]).tolist(), strict=True))


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([pa.array([NOON]), pa.array([NOON], pa.timestamp("ms", "UTC"))], {NOON.replace(tzinfo=UTC): 2}),
        ([pa.array([12, 13]), decimals("12.000", "12.500")], {12: 2, 13: 1, 12.5: 1}),
        ([pa.array([2**62]), decimals("1", kind=pa.decimal128(38, 30))], {2**62: 1, 1: 1}),
        (
            [pa.array([-1, 7]), pa.array([7, 2**63, 2**63 + 1], pa.uint64())],
            {-1: 1, 7: 2, 2**63: 1, 2**63 + 1: 1},
        ),
        ([pa.array([7, 10]), pa.nulls(2, pa.string()), pa.nulls(1)], {7: 1, 10: 1, None: 3}),
        (
            [pa.array([2**63, 2**63 + 1], pa.uint64()), pa.nulls(1, pa.float64())],
            {2**63: 1, 2**63 + 1: 1, None: 1},
        ),
        ([pa.array([0, 5]), decimals(0, 5, kind=WAREHOUSE)], {0: 2, 5: 2}),
        ([pa.array(["0", "x"]), decimals(0, kind=WAREHOUSE)], {"0": 2, "x": 1}),
        ([decimals("0.0000001"), decimals("0.0000001", kind=WAREHOUSE)], {Decimal("1e-7"): 2}),
        (
            [
                pa.array([1e-7, 12345678901.5, 1e20]),
                decimals("1e-7", "12345678901.5", 10**20, kind=WAREHOUSE),
            ],
            {1e-7: 2, 12345678901.5: 2, 1e20: 2},
        ),
        ([pa.array(["1e-7"]), pa.array([1e-7])], {"1e-7": 2}),
        ([pa.array([0.3, 1.1]), decimals("0.300", "1.100")], {0.3: 2, 1.1: 2}),
        ([pa.array([0.5]), decimals(2**63, 2**63 + 1)], {"0.5": 1, str(2**63): 1, str(2**63 + 1): 1}),
        ([pa.array(["12", "12.50", "x"]), decimals("12.000", "12.500")], {"12": 2, "12.50": 2, "x": 1}),
        ([pa.array(["12"]), pa.array([12]), decimals("12.0"), pa.array([12.0])], {"12": 4}),
        ([pa.array(["1.0", "1", "100"]), pa.array([10])], {"1.0": 1, "1": 1, "100": 1, "10": 1}),
        (
            [pa.array([str(NOON)]), pa.array([NOON]), pa.array([NOON], pa.timestamp("s", "UTC"))],
            {str(NOON): 3},
        ),
    ],
)
def test_equal_keys_of_different_types_are_one_and_no_others(files, expected):
    for ordered in list(permutations(files))[:6]:
        assert rows_by_key(ordered) == expected


def test_a_key_in_two_files_is_counted_once_by_the_command(tmp_path):
    pq.write_table(pa.table({"k": [12], "at": [NOON], "u": ["a"]}), tmp_path / "a.parquet")
    at = pa.array([NOON], pa.timestamp("ms", "UTC"))
    pq.write_table(pa.table({"k": decimals("12.000"), "at": at, "u": ["b"]}), tmp_path / "b.parquet")
    [found] = count(tmp_path, "-c", "u", "--by", "k", "--by", "at").values()
    assert (found["key"], found["distinct"]) == ({"k": "12.000", "at": "2025-05-01T12:00:00Z"}, 2)


KEYS = [
    pa.array(["", None, "\0", "\0\0", "seven..", "eight...", "eight..:", "x" * 99, "x" * 98 + "y"]),
    pa.array([b"\xff", None, b""]),
    pa.array([-1, 0, None, 2**40]),
    pa.array([True, False, None]),
    pa.array([0.5, None, 1e300]),
    pa.array([date(1900, 1, 1), None, date(2025, 1, 1)]),
    decimals(1, 2**64 + 1, -1),
    pa.nulls(1),
]


@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_key_keeps_its_number_from_batch_to_batch_coded_or_not(kernel, width):
    random = np.random.default_rng(width)
    for first in range(len(KEYS)):
        kinds = {str(place): KEYS[(first + place) % len(KEYS)] for place in range(width)}
        table, numbers = KeyTable(kinds), {}
        for length in 1, 3, 20, 300, 20:
            keys = {}
            for name, values in kinds.items():
                codes = random.integers(len(values), size=length + 1).astype(np.int8)
                coded = pa.DictionaryArray.from_arrays(codes, values, mask=random.random(length + 1) < 0.1)
                keys[name] = (coded if random.integers(2) else values.take(coded.indices))[1:]
            groups = table.number({name: keying.compact(column) for name, column in keys.items()}, length)
            for key, group in zip(pa.table(keys).to_pylist(), groups.tolist(), strict=True):
                assert numbers.setdefault(tuple(key.values()), group) == group
        distinct = [tuple(key.values()) for key in pa.table(table.distinct()).to_pylist()]
        assert distinct == sorted(numbers, key=numbers.get)


def test_a_coded_key_keeps_its_number_whether_a_batch_has_one_window_or_more(kernel):
    table, numbers = KeyTable(["k", "window"]), {}
    names = pa.DictionaryArray.from_arrays(pa.array([2, None, 0, 2], pa.int8()), ["a", "unused", "b"])
    for windows in [5, 5, 5, 5], [5, 6, 5, 5], [6, 6, 6, 6], [6, None, 6, 6], [5, 5, 5, 5]:
        groups = table.number({"k": names, "window": pa.array(windows)}, 4)
        for key, group in zip(zip(names.to_pylist(), windows, strict=True), groups.tolist(), strict=True):
            assert numbers.setdefault(key, group) == group
    assert sorted(numbers.values()) == list(range(table.count))


def test_a_stand_in_gives_the_type_that_its_column_would():
    columns = [
        *(pa.array([each], kind) for kind in ("int32", "int64", "uint64") for each in (1, 2**31 - 1)),
        *(pa.array([2**62 + 1], kind) for kind in ("int64", "uint64")),
        *(pa.array([1], kind) for kind in ("int8", "float32", "float64", "date32")),
        *(pa.array([Decimal(each)], pa.decimal128(30, 2)) for each in ("1.5", "12345678901234567.5")),
        *(pa.array([each], pa.timestamp(unit)) for unit in ("s", "ms") for each in (1, 2 * 10**11)),
        pa.array([1], pa.timestamp("us", "UTC")),
        pa.array([1], pa.timestamp("ns")),
        pa.array([10**6], pa.date32()),
        pa.array(["a"]),
        pa.array([True]),
        pa.nulls(3, pa.float64()),
        pa.array([], pa.int64()),
    ]
    for pair in itertools.combinations(columns, 2):
        stand_ins = list(map(keying.stand_in, pair))
        assert keying.concatenate(stand_ins).type == keying.concatenate(list(pair)).type, pair

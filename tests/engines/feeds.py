"""Drives a feed as the embedded stream does, and the stream itself as a user does."""

import json
import random
import subprocess
import sys
import time
from functools import cache

import pyarrow.csv

from beam_f0.options.stream import StreamJob
from beam_f0.readers.reader import WHOLE, Receipt
from tests.flights import FLIGHTS

COMMAND = [sys.executable, "-m", "beam_f0"]
DAILY = ["-c", "tailnum", "--time", "time_hour", "--window", "1d", "--null", "NA", "--json"]
UNTIL_IDLE = ["--poll", "200ms", "--stop-after-idle", "2s"]


def lines_of(url, **options):
    return StreamJob(input=(url,), column=("line",), **options)


class Run:
    """One life of a feed. `positions` is the state, which outlives it."""

    def __init__(self, feed, positions):
        self.feed, self.positions = feed, positions
        self.lines, self.times, self.notes, self.blank, self.bad = [], [], [], 0, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.feed.close()

    def fetch(self):
        delivery = self.feed.fetch(0.3)
        self.notes += delivery.notes
        for reader in delivery.readers:
            receipt = Receipt(reader.source, WHOLE)
            for batch in reader.read(["line"], receipt):
                self.lines += batch.columns["line"].drop_null().to_pylist()
                self.blank += batch.columns["line"].null_count
                self.times += reader.arrivals(batch).tolist()
            self.blank, self.bad = self.blank + receipt.blank_rows, self.bad + receipt.bad_rows
        return delivery

    def commit(self):
        for name, value in self.feed.advance({}, {}).items():
            self.positions.pop(name) if value is None else self.positions.update({name: value})

    def round(self):
        delivery = self.fetch()
        self.commit()
        self.feed.acknowledge()
        return delivery

    def until(self, condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition(self.round()):
            assert time.monotonic() < deadline, (self.notes, len(self.lines))
        return self

    def drain(self):
        return self.until(lambda delivery: not delivery.is_behind and not delivery.readers)


def numbered(start, stop):
    return [str(number) for number in range(start, stop)]


def beam_f0(*arguments, status=0):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240)
    assert done.returncode == status, done.stderr
    return done


def last_rows(lines, field="distinct"):
    return {row["window_start"]: row[field] for row in map(json.loads, lines)}


@cache
def batch_counts():
    return last_rows(beam_f0("count", FLIGHTS, *DAILY).stdout.splitlines())


def flight_pieces():
    """Every flight as a JSON message, in twelve shuffled pieces of which two come twice."""
    wanted = ["tailnum", "time_hour"]
    options = pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, "string"))
    rows = pyarrow.csv.read_csv(FLIGHTS, convert_options=options).to_pylist()
    messages, size = [json.dumps(row).encode() for row in rows], len(rows) // 12 + 1
    pieces = [messages[start : start + size] for start in range(0, len(rows), size)]
    pieces += [pieces[2], pieces[7]]
    random.Random(6).shuffle(pieces)
    return pieces

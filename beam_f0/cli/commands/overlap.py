"""`beam-f0 overlap`"""

import json

from beam_f0.cli.display.labels import bounds_label, key_labels
from beam_f0.cli.display.tables import print_table
from beam_f0.cli.display.terminal import note, printable
from beam_f0.cli.plots import plot
from beam_f0.jobs.saved.overlap import Pair, Sets, advice, as_record, compare, read_sets
from beam_f0.options.saved import OverlapJob

_MOST_PAIRS_SHOWN = 15
_MEASURES = {"union": "union", "intersection": "in both", "only_a": "only in a", "only_b": "only in b"}


def run(job: OverlapJob) -> None:
    sets = read_sets(job)
    pairs = list(compare(sets, job.confidence))
    plot("overlap", job.plot, sets, pairs, job.confidence)
    if job.json:
        for pair in pairs:
            print(json.dumps(as_record(sets, pair)))
    else:
        _print_pairs(sets, pairs, job.confidence)
    note(*sets.notes, advice(sets, pairs))


def _print_pairs(sets: Sets, pairs: list[Pair], confidence: float) -> None:
    parts = [
        key_labels(part, lambda text: "|" not in text and printable(text) == text)
        for part in sets.parts.values()
    ]
    labels = [" | ".join(row) for row in zip(*parts, strict=True)]
    shown = pairs
    if len(pairs) > _MOST_PAIRS_SHOWN:
        shown = sorted(pairs, key=lambda pair: -pair.jaccard.value)[:_MOST_PAIRS_SHOWN]
    rows = []
    for pair in shown:
        for index, (measure, value, bounds) in enumerate(_measures(pair)):
            names = ("", "") if index else (labels[pair.a], labels[pair.b])
            rows.append((*names, measure, value, bounds))
    a, b, measures, values, limits = map(list, zip(*rows, strict=True))
    print_table({"a": a, "b": b, "measure": measures}, {"value": values, bounds_label(confidence): limits})
    if len(shown) < len(pairs):
        print(f"\nThe {len(shown)} most alike of {len(pairs):,} pairs. For all, use --json.")


def _measures(pair: Pair) -> list[tuple[str, str, str]]:
    rows = [
        (
            _MEASURES[name] + " (few hashes)" * (name in pair.scarce),
            f"{count.value:,}",
            "exact" if count.exact else f"{count.lower:,} to {count.upper:,}",
        )
        for name, count in pair.counts.items()
    ]
    value, lower, upper = map(_share, pair.jaccard[:3])
    return [*rows, ("Jaccard", value, "exact" if pair.jaccard.exact else f"{lower} to {upper}")]


def _share(share: float) -> str:
    """Enough decimals that only 0 and 1 look like 0 and 1."""
    distance, decimals = min(share, 1 - share), 3
    while 0 < distance < 10 ** (1 - decimals):
        decimals += 1
    return f"{share:.{decimals}f}"

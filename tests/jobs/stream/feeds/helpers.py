"""Drives a feed as the embedded stream does, ranges and stored positions included, but without Beam."""

from beam_f0.errors import JobError
from beam_f0.options.stream import StreamJob
from beam_f0.readers import audit
from beam_f0.readers.reader import Receipt
from beam_f0.readers.selection import Selection


def options(source="-", **given):
    return StreamJob(input=(source,), **given)


class Driver:
    def __init__(self, make_feed, split=1 << 30):
        self._make_feed, self._split, self.positions = make_feed, split, {}
        self.told, self.bad_rows, self.blank_rows = [], [], 0
        self.restart()

    def restart(self):
        self.feed, self._troubles = self._make_feed(dict(self.positions)), {}

    def round(self, wait=0):
        """The new values of the first counted column."""
        return self.count(self.feed.fetch(wait))

    def count(self, delivery):
        self.delivery, values, counted, failed = delivery, [], {}, {}
        for reader in delivery.readers:
            receipts = [Receipt(reader.source, span) for span in reader.split(self._split)]
            try:
                rows = [each for receipt in receipts for each in Selection(reader, []).read(receipt)]
                assert audit.joins_up(receipts)
            except JobError as error:
                failed[reader.source] = str(error)
                continue
            counted[reader.source] = receipts
            self.blank_rows += sum(receipt.blank_rows for receipt in receipts)
            values += [value for each in rows for value in next(iter(each.counted.values()))[0].to_pylist()]
        self.bad_rows += [row for _, row in audit.bad_rows(counted)]
        moved = self.positions | self.feed.advance(counted, failed)
        troubles = dict.fromkeys([*failed.values(), *self.feed.troubles()])
        self.told += [*delivery.notes, *(each for each in troubles if each not in self._troubles)]
        self._troubles = troubles
        self.positions = {name: value for name, value in moved.items() if value is not None}
        return values

import pytest

from beam_f0.columnar.time.windows import Period
from beam_f0.errors import UsageError
from beam_f0.jobs.stream.feeds.messages import MessageReader, Messages, message_readers
from beam_f0.options.stream import EventOptions
from beam_f0.readers.reader import WHOLE, Receipt
from beam_f0.readers.selection import Selection

HOURLY = Period.parse("1h")


def messages(*payloads):
    """At offsets 100, 110, ... and times 0, 3600, ..."""
    count = len(payloads)
    return Messages("topic", payloads, range(0, 3600 * count, 3600), range(100, 100 + 10 * count, 10))


def read(*payloads, column="user", **options):
    """Each row's value and hour, and the receipt."""
    job = EventOptions(column=(column,), window=HOURLY, bad_rows="listed", **options)
    reader = MessageReader(messages(*payloads), job)
    receipt, found = Receipt(reader.source, WHOLE), []
    for rows in Selection(reader, []).read(receipt):
        found += zip(rows.counted[column][0].to_pylist(), (rows.times // 3600).tolist(), strict=True)
    return found, receipt


def places(receipt):
    return sorted(row.line for row in receipt.bad_rows)


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_a_pretty_printed_message_is_one_row_and_json_lines_are_several(end):
    pretty, lines = b'{\n  "user": "a\\nb"\n}\n', b'{"user": "c"}\n{"user": "d"}\n'
    rows, receipt = read(pretty.replace(b"\n", end), lines.replace(b"\n", end), b'{"user": "e"}')
    assert rows == [("a\nb", 0), ("c", 1), ("d", 1), ("e", 2)]
    assert (receipt.bad_rows, receipt.blank_rows) == ([], 0)


@pytest.mark.parametrize("bad", [b"{broken", b'{"user": "x"', b"\xff\xfe", b"plain", b"[" * 5000 + b"\n1"])
def test_a_bad_message_is_reported_at_its_offset_and_shifts_no_time(bad):
    rows, receipt = read(b'{"user": "a"}\n{"user": "b"}', bad, b'{"user": "c"}')
    assert rows == [("a", 0), ("b", 0), ("c", 2)]
    assert set(places(receipt)) == {110}


def test_halves_of_a_record_in_two_messages_are_not_joined():
    rows, receipt = read(b'{"user":', b'"x"}', b'{"user": "a"}')
    assert (rows, places(receipt)) == ([("a", 2)], [100, 110])


def test_two_records_on_one_line_take_no_other_message_s_time():
    rows, receipt = read(b'{"user": "x"}{"user": "y"}', b"", b'{"user": "a"}')
    assert (rows, places(receipt)) == ([("x", 0), ("y", 0), ("a", 2)], [])


def test_rows_keep_their_times_among_lines_that_the_kernel_leaves_to_python():
    forms = [
        '{"user": "%d"}',
        '{"user": %d}',
        '{"us\\u0065r": "%d"}',
        '{"user": "%d"} {"user": "%d"}',
        "{%d",
        "",
    ]
    payloads = [forms[number % 6].replace("%d", str(number)).encode() for number in range(600)]
    rows, receipt = read(*payloads)
    expected = [number for number in range(600) for _ in range((1, 1, 1, 2, 0, 0)[number % 6])]
    assert sorted((int(user), hour) for user, hour in rows) == list(zip(expected, expected, strict=True))
    assert places(receipt) == list(range(140, 6100, 60))


def test_the_notes_of_the_json_reader_are_passed_on():
    [note] = read(b'{"user": "a"}', b'{"User": "b"}')[1].notes
    assert "'User'" in note


def test_a_framed_message_names_the_flag_that_reads_it():
    [row] = read(b'{"user": "a"}', b"\0\0\0\0\7\2a")[1].bad_rows
    assert (row.line, "--schema-registry" in row.reason) == (110, True)


def test_empty_messages_are_blank():
    rows, receipt = read(b"", b'{"user": "a"}', b" ", b"\n", b'{"other": 1}')
    assert (rows, receipt.blank_rows, receipt.bad_rows) == ([("a", 1), (None, 4)], 3, [])
    assert read(b"", b"")[0] == []


def test_an_oversized_message_is_set_aside():
    large = b'{"user": "%s"}' % (b"x" * 5000)
    rows, receipt = read(large, b'{"user": "a"}', b"{", max_record_size=100)
    assert (rows, places(receipt)) == ([("a", 1)], [100, 120])
    assert "--max-record-size" in receipt.bad_rows[0].reason
    assert len(receipt.bad_rows[0].text) <= 1024
    assert places(read(large, max_record_size=100)[1]) == [100]


def test_a_time_in_the_payload_wins_and_a_bad_one_is_located():
    rows, receipt = read(b"", b'{"user": "a", "at": "1970-01-02T00:30:00Z"}', b'{"at": "soon"}', time="at")
    assert (rows, places(receipt)) == ([("a", 24)], [120])


def test_text_is_read_by_lines_or_by_a_pattern():
    assert read(b"a\nb\n", b"{c}", column="line")[0] == [("a", 0), ("b", 0), ("{c}", 1)]
    rows, receipt = read(b"user=a", b"noise", b"user=b", regex=r"user=(?P<user>\w+)")
    assert (rows, places(receipt)) == ([("a", 0), ("b", 2)], [110])


def test_each_message_is_decoded_by_itself():
    rows, receipt = read("é".encode("utf-16"), b"odd", "ü".encode("utf-16"), column="line", encoding="utf-16")
    assert (rows, places(receipt)) == ([("é", 0), ("ü", 2)], [110])


def test_readers_share_out_the_messages():
    readers = message_readers(messages(b"aaa", b"bbb", b"c" * 20, b"d"), EventOptions(), size=5)
    sources = [(reader.source.path, reader.source.size) for reader in readers]
    assert sources == [("topic@100", 6), ("topic@120", 20), ("topic@130", 1)]
    assert message_readers(messages(), EventOptions()) == []


def test_formats_of_whole_files_are_refused():
    with pytest.raises(UsageError, match="not parquet"):
        EventOptions(format="parquet")

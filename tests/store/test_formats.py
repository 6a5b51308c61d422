import gzip

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.strategies import JSON
from tests.support.ticks import QUICK
from tickwise import InputError, SnapshotError
from tickwise.engine.spec.planning import make_plan
from tickwise.schema.tick import Record
from tickwise.store.connection.url import check_url, without_passwords
from tickwise.store.entries import decode_tick, log_entry
from tickwise.store.streams.contents import new_contents
from tickwise.store.streams.exports import pack_export, unpack_export

VALUES, TIMES = st.none() | st.floats(allow_nan=False), st.none() | st.integers(-(2**63), 2**63)
RECORDS = st.builds(
    Record,
    VALUES,
    TIMES,
    rebase=st.booleans(),
    id=st.none(),
    stamped=st.booleans(),
    extras=st.dictionaries(st.sampled_from(["open", "high", "volume", "corrects"]), st.floats(allow_nan=False)),
    closed=st.none() | st.booleans(),
    late=st.booleans(),
    corrects=st.none() | st.integers(1, 2**53),
    retracts=st.booleans(),
)
CONTENTS = new_contents("a", make_plan(QUICK), [Record(1.0 + seq, seq, id=str(seq)) for seq in range(20)])
ARCHIVE = pack_export(CONTENTS._replace(meta=CONTENTS.meta | {"generation": "same"}))


@given(RECORDS, st.integers(1, 2**53), st.data())
def test_a_log_entry_reads_back_and_a_flipped_bit_a_cut_or_another_place_is_noticed(record, seq, choices):
    entry = log_entry(seq, record)
    assert decode_tick(seq, entry) == record
    place, damaged = choices.draw(st.integers(0, len(entry) - 1)), bytearray(entry)
    damaged[place] ^= 1 << choices.draw(st.integers(0, 7))
    for bad in ((seq, bytes(damaged)), (seq, entry[:place]), (seq + 1, entry)):
        with pytest.raises(SnapshotError):
            decode_tick(*bad)


def test_a_newer_log_or_export_is_refused_by_its_number():
    with pytest.raises(SnapshotError, match="log is in format 3"):
        decode_tick(1, b"3,whatever comes next")
    with pytest.raises(SnapshotError, match="export is in format 3"):
        unpack_export(gzip.compress(b'{"kind": "tickwise stream", "format": 3}'))


@given(st.integers(10, len(ARCHIVE) - 1), st.integers(0, 7))
def test_a_damaged_export_is_refused_or_else_whole(place, bit):
    damaged = bytearray(ARCHIVE)
    damaged[place] ^= 1 << bit
    with pytest.raises(SnapshotError):
        unpack_export(ARCHIVE[:place])
    try:
        # The last byte of a deflated block has spare bits.
        assert unpack_export(bytes(damaged)) == unpack_export(ARCHIVE)
    except SnapshotError as error:
        assert "damaged" in str(error)


@given(st.sampled_from(["kind", "format", "meta", "log", "ids", "posteriors", "snapshots"]), JSON.filter(bool))
def test_an_export_with_a_part_replaced_is_refused_with_a_message(part, value):
    document = orjson.loads(gzip.decompress(ARCHIVE))
    if document[part] != value and not (part == "format" and isinstance(value, int)):
        with pytest.raises((InputError, SnapshotError)):
            unpack_export(gzip.compress(orjson.dumps(document | {part: value})))


@pytest.mark.parametrize(
    "url",
    ["redis://:hunter/2@host", "redis://me:12#hunter@host", "http://:hunter@host", "redis://host?hunter=1", "hunter"],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(InputError) as refusal:
        check_url(url)
    assert "hunter" not in str(refusal.value)


def test_passwords_are_taken_out_of_text():
    text = "at rediss://me:hun@ter@host:1/0 or unix:///s?db=0&password=hunter&x=1, not http://host/a"
    assert without_passwords(text) == "at rediss://***@host:1/0 or unix:///s?db=0&password=***&x=1, not http://host/a"

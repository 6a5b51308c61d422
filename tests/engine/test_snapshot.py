import contextlib
import copy
import pickle
import struct

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.references import ELLIS
from tests.support.strategies import JSON
from tickwise import SnapshotError, Stream
from tickwise.engine import snapshot


@pytest.fixture(scope="module")
def data():
    return Stream("hmm", fixed=ELLIS, particles=16, history=[100, 101]).snapshot()


@given(st.data())
def test_any_flipped_bit_or_cut_is_noticed(data, choices):
    place, damaged = choices.draw(st.integers(0, len(data) - 1)), bytearray(data)
    damaged[place] ^= 1 << choices.draw(st.integers(0, 7))
    for bad in (bytes(damaged), data[:place]):
        with pytest.raises(SnapshotError):
            Stream.restore(bad)


@given(st.data(), JSON)
def test_a_sound_checksum_over_a_wrong_header_raises_no_other_error(data, choices, value):
    header, arrays = snapshot.unpack(data)
    part = choices.draw(st.sampled_from([header, header["settings"], header["steps"], header["tracker"]]))
    part[choices.draw(st.sampled_from(sorted(part)))] = orjson.loads(orjson.dumps(value))
    with contextlib.suppress(SnapshotError):
        assert isinstance(Stream.restore(snapshot.pack(header, arrays)), Stream)


def test_a_newer_format_is_refused_by_its_number(data):
    with pytest.raises(SnapshotError, match="format 3"):
        Stream.restore(data[:8] + struct.pack("<I", 3) + data[12:])


def test_arrays_of_the_wrong_shape_never_reach_a_kernel(data):
    header, arrays = snapshot.unpack(data)
    with pytest.raises(SnapshotError, match="state"):
        Stream.restore(snapshot.pack(header, arrays | {"state": np.ones((2, 3), np.float32)}))


@pytest.mark.parametrize("copied", [lambda stream: pickle.loads(pickle.dumps(stream)), copy.deepcopy])
def test_a_stream_is_pickled_and_copied_as_its_snapshot(copied):
    stream = Stream("hmm", fixed=ELLIS, particles=16, history=[100, 101], progress=lambda _: None)
    assert stream.snapshot() in pickle.dumps(stream)
    other = copied(stream)
    assert other.update(99) == stream.update(99)
    assert other.seq == stream.seq == 3

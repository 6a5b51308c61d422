"""What a release's `Stream.snapshot()` wrote opens whole, and goes on."""

import json
import re

import pytest

from tests.released import library_program
from tests.released.agreement import check_agreement
from tests.released.cases import SNAPSHOTS, script_of
from tests.released.library_program import LibraryStream, account_of
from tests.support.ticks import QUICK
from tickwise import Stream
from tickwise.engine.ingest.effects import steps_of
from tickwise.engine.snapshot import FORMAT, taken_from, unpack
from tickwise.schema.tick import read_ticks

pytestmark = pytest.mark.released


def part_like(new, old):
    """What `new` has under the keys that `old` has, since a later format may add others."""
    return {key: part_like(new[key], value) for key, value in old.items()} if isinstance(old, dict) else new


def check_nothing_is_lost(stored, stream, script):
    """Written again, it has every bit of what was stored. Only its steps are laid out in another way."""
    again = stream.snapshot()
    assert Stream.restore(again).snapshot() == again
    old_header, old_arrays = unpack(stored)
    header, arrays = unpack(again)
    old_steps = old_header.pop("steps")
    trail = old_arrays.pop("trail")
    if stream.status == "warming":
        assert old_header.pop("refits") == {"skipped": 0, "error": None}
        # It has forecast nothing, so its record of scores is empty, and is no longer written.
        assert not any(array.any() for array in taken_from(old_arrays, "scores:").values())
    assert part_like(header, old_header) == old_header
    for name, old in old_arrays.items():
        assert (arrays[name].shape, arrays[name].tobytes()) == (old.shape, old.tobytes()), name

    steps = stream._core.steps
    held = steps.held.between(1, steps.count)
    assert (steps.ticks, steps.count, stream.settings.bar) == (old_steps["ticks"], old_steps["count"], "none")
    assert [step.seq for step in held[-len(trail) :]] == trail[:, 0].tolist()
    sent = read_ticks(script["spec"]["history"] + script["live"], "price", "ticks")
    made = steps_of(stream._core.plan, sent)
    assert [(step.seq, *step.record[:3]) for step in held] == [(step.seq, *step.record[:3]) for step in made]
    assert (steps.open_bar and list(steps.open_bar[:3])) == (old_steps["open_bar"] and old_steps["open_bar"][:3])


@pytest.mark.parametrize("case", SNAPSHOTS, ids=str)
def test_a_snapshot_opens_whole_and_goes_on(release, case, tmp_path):
    script = script_of(release, case)
    script_file = tmp_path / "stream.json"
    script_file.write_text(json.dumps(script))
    written = json.loads(release.run("python", "-I", library_program.__file__, script_file))
    release.check_own_code([written["origin"]])

    stored = script_file.with_suffix(".snapshot").read_bytes()
    stream = Stream.restore(stored)
    check_nothing_is_lost(stored, stream, script)
    check_agreement(account_of(LibraryStream(stream), script), written["account"], case, ("stored.posterior.state",))


_RESTORE = """
import pathlib, sys, tickwise
try:
    tickwise.Stream.restore(pathlib.Path(sys.argv[1]).read_bytes())
except tickwise.SnapshotError as error:
    print(error)
"""


def test_the_release_refuses_a_newer_snapshot_by_its_number(release, tmp_path):
    (file := tmp_path / "stream.snapshot").write_bytes(Stream(**QUICK).snapshot())
    assert f"the snapshot is in format {FORMAT}" in release.run("python", "-I", "-c", _RESTORE, file)


def test_every_model_of_the_release_has_a_case(release):
    listed = (release.source / "tests/public-surface.txt").read_text()
    models = set(re.findall(r"^model (\S+)$", listed, re.MULTILINE))
    assert models == {case.spec.get("model", "auto") for case in SNAPSHOTS}

"""What a release's `Stream.snapshot()` wrote opens whole, and goes on."""

import json
import re

import pytest

from tests.released import library_program
from tests.released.agreement import check_agreement
from tests.released.cases import SNAPSHOTS, script_of
from tests.released.library_program import LibraryStream, account_of
from tickwise import Stream

pytestmark = pytest.mark.released


@pytest.mark.parametrize("case", SNAPSHOTS, ids=str)
def test_a_snapshot_opens_whole_and_goes_on(release, case, tmp_path):
    script = script_of(release, case)
    script_file = tmp_path / "stream.json"
    script_file.write_text(json.dumps(script))
    written = json.loads(release.run("python", "-I", library_program.__file__, script_file))
    release.check_own_code([written["origin"]])

    stored = script_file.with_suffix(".snapshot").read_bytes()
    stream = Stream.restore(stored)
    assert stream.snapshot() == stored
    check_agreement(account_of(LibraryStream(stream), script), written["account"], case, ("stored.posterior.state",))


def test_every_model_of_the_release_has_a_case(release):
    listed = (release.source / "tests/public-surface.txt").read_text()
    models = set(re.findall(r"^model (\S+)$", listed, re.MULTILINE))
    assert models == {case.spec.get("model", "auto") for case in SNAPSHOTS}

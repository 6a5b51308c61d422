"""`tickwise worker`, with the check of the fencing token taken out of its scripts."""

from tickwise.store.scripts import binding
from tickwise_service.cli.main import main

FENCE = " or current[2] ~= lease.token"


def unfenced(name, original=binding._read_lua):
    source = original(name)
    assert FENCE in source or name != "stream/lease_fence"
    return source.replace(FENCE, "")


binding._read_lua = unfenced
main()

"""`tickwise worker`, with the check of the fencing token taken out of its scripts."""

import hashlib

from tickwise.store.connection import calls
from tickwise_service.cli.main import main

FENCE = " and lease[2] == ARGV[2]"


def unfenced(folder, name, original=calls._source):
    source = original(folder, name)[0]
    assert FENCE in source or folder != "stream"
    source = source.replace(FENCE, "")
    return source, hashlib.sha1(source.encode()).hexdigest()


calls._source = unfenced
main()

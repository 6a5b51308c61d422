"""What both versions do with a stored stream. A release runs this file, so it imports only the public library.

As a program it takes a script's file, and writes a snapshot and its own account of that stream beside it.
"""

import json
import sys
from pathlib import Path

import tickwise

FORECAST_STEPS = 3
SMOOTHED_TICKS = 25


class LibraryStream:
    """A `Stream` that answers in JSON, as `ServedStream` does."""

    def __init__(self, stream):
        self.stream = stream

    def stored(self):
        stream = self.stream
        found = {"name": stream.name, "seq": stream.seq, "status": stream.status}
        if stream.status == "live":
            found["fit"] = self.fit()
            # A snapshot does not hold the posterior's forecast, which some models draw again.
            found["posterior"] = stream.posterior.model_dump(exclude={"forecast"})
            found["diagnostics"] = self.diagnostics()
        return found

    def fit(self):
        return self.stream.fit and self.stream.fit.model_dump()

    def diagnostics(self):
        return self.stream.diagnostics().model_dump()

    def forecast(self):
        forecasts = [self.stream.posterior.forecast, *self.stream.forecast(FORECAST_STEPS)]
        return [each.model_dump() for each in forecasts]

    def smoothed(self):
        return [each.model_dump() for each in self.stream.smoothed(SMOOTHED_TICKS)]

    def send(self, tick):
        try:
            return self.stream.update(tick).model_dump()
        except tickwise.InputError as error:
            return {"code": error.code}

    def refit(self):
        self.stream.refit()


def account_of(stream, script):
    """All that a stream shows when it is opened, as it takes further ticks, and after a refit."""
    account = {"stored": stream.stored()}
    if account["stored"]["status"] == "live":
        account["forecast"] = stream.forecast()
        account["smoothed"] = stream.smoothed()
    earlier = script["spec"]["history"] + script["live"]
    account["repeated"] = [stream.send(earlier[0]), stream.send(earlier[-1])]
    account["late"] = stream.send(earlier[0] | {"id": "late"})
    account["later"] = [stream.send(tick) for tick in script["later"]]
    account["later_fit"] = stream.fit()
    account["later_diagnostics"] = stream.diagnostics()
    if script["learns"]:
        stream.refit()
    account["refit"] = stream.fit()
    account["after_refit"] = stream.send(script["after_refit"])
    return account


def main(script_file):
    script = json.loads(script_file.read_text())
    stream = tickwise.Stream(name=script["name"], **script["spec"])
    for tick in script["live"]:
        stream.update(tick)
    snapshot = stream.snapshot()
    script_file.with_suffix(".snapshot").write_bytes(snapshot)
    # A snapshot keeps ids but not their answers, so the fair comparison is with the release's own restored stream.
    restored = LibraryStream(tickwise.Stream.restore(snapshot))
    print(json.dumps({"origin": tickwise.__file__, "account": account_of(restored, script)}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Watches a server's commands, and notes each write made under a token that a later one has replaced.

Workers are deterministic, so a stale one would mostly write the right bytes. Only its token gives it away.
"""

import contextlib
import re
import socket
import threading

_CALL = re.compile(rb':to_front_ends" "\w*" "(\d*)')
_GRANT = re.compile(rb' lua\] "HSET" "([^"]*):meta" "owner" .* "token" "(\d+)"')
_WRITE = re.compile(rb' lua\] "(?:XADD|SET|HSET)" "([^"]*):(?:posteriors"|snapshot"|meta" "expires")')


class Witness(threading.Thread):
    def __init__(self, port):
        super().__init__(daemon=True)
        self._port, self.stopping = port, threading.Event()
        self.writes, self.stale = 0, []

    def run(self):
        while not self.stopping.wait(0.02):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self._port)) as raw:
                raw.sendall(b"MONITOR\r\n")
                self._watch(raw.makefile("rb"))

    def _watch(self, lines):
        granted, token = {}, 0
        for line in lines:
            if line.startswith(b"-"):
                return
            if b" lua] " not in line[:40]:
                token = int(call[1] or 0) if (call := _CALL.search(line)) else 0
            elif grant := _GRANT.search(line[:400]):
                granted[grant[1]] = int(grant[2])
            elif write := _WRITE.search(line[:400]):
                self.writes += 1
                if token < granted.get(write[1], 0):
                    self.stale.append(line[:160].decode())

"""Real stores for tests. TEST_STORE chooses the usual one: `embedded`, `redis` or `cluster`."""

import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import redis
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from tests.support.processes import Process, free_port, wait_until
from tickwise.store.embedded import EmbeddedStore, server_binary

KIND = os.environ.get("TEST_STORE", "embedded")
_DURABLE = {"save": "", "appendonly": "yes", "appendfsync": "always"}


def redis_binary():
    """Debian's, which the Makefile unpacks into the environment."""
    found = shutil.which("redis-server", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    return found or pytest.skip("there is no redis-server; install it, or see tests/support/get-redis-server")


def _flags(settings):
    return [word for name, value in settings.items() for word in (f"--{name}", value)]


class Server:
    def __init__(self, command, url, **options):
        self._command, self._options, self.url, self.process = command, options, url, None
        self.client = redis.Redis.from_url(url, protocol=2, retry=Retry(NoBackoff(), 0))
        self.start()

    @classmethod
    def on_port(cls, binary, folder, settings=(), url="redis://127.0.0.1:{}", **options):
        folder.mkdir(parents=True, exist_ok=True)
        port, settings = free_port(), dict(settings)
        ports = {"port": 0, "tls-port": port} if "tls-cert-file" in settings else {"port": port}
        flags = _flags(_DURABLE | ports | {"bind": "127.0.0.1", "dir": folder} | settings)
        server = cls([binary, *flags], url.replace("{}", str(port)), **options)
        server.port = port
        return server

    def start(self):
        self.process = Process(self._command, **self._options)
        wait_until(self._answers)

    def _answers(self):
        assert self.process.popen.poll() is None, self.process.log
        with contextlib.suppress(redis.RedisError):
            return self.client.ping()

    def kill(self):
        self.process.stop(signal.SIGKILL)

    def cluster(self, *words):
        return self.client.execute_command("CLUSTER", *words)


class Store:
    def __init__(self, *servers):
        self.servers, self.url = list(servers), servers[0].url

    def server_of(self, key):
        return self.servers[0]

    def client(self, key):
        return self.server_of(key).client

    def keys(self, pattern="*"):
        return [key.decode() for server in self.servers for key in server.client.keys(pattern)]

    def dump(self, pattern="*"):
        """A hash is read by its fields, since even a read can change the order in which DUMP gives them."""
        clients = {key: self.client(key) for key in self.keys(pattern)}
        return {
            key: each.hgetall(key) if each.type(key) == b"hash" else each.dump(key) for key, each in clients.items()
        }

    def configure(self, name, value):
        for server in self.servers:
            server.client.config_set(name, value)

    def kill(self):
        for server in self.servers:
            server.kill()

    def start(self):
        for server in self.servers:
            server.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


class Cluster(Store):
    """Three primaries."""

    def __init__(self, folder, binary=None, settings=(), **options):
        self._making = folder, binary or server_binary(), dict(settings), options
        super().__init__(*(self._new_server(str(index)) for index in range(3)))
        self._owners = [server for server in self.servers for _ in range(5462)][:16384]
        for index, server in enumerate(self.servers):
            server.cluster("SET-CONFIG-EPOCH", index + 1)
            server.cluster("ADDSLOTSRANGE", 5462 * index, min(5462 * index + 5461, 16383))
        for server, other in zip(self.servers, self.servers[1:] + self.servers[:1], strict=True):
            server.cluster("MEET", "127.0.0.1", other.port, other.bus)
        self.wait_until_up()

    def _new_server(self, name):
        folder, binary, settings, options = self._making
        own = {"cluster-enabled": "yes", "cluster-port": free_port(), "cluster-node-timeout": 2000}
        own |= {"cluster-require-full-coverage": "no"}
        server = Server.on_port(binary, folder / name, own | settings, **options)
        server.bus = own["cluster-port"]
        return server

    def wait_until_up(self):
        for server in self.servers:
            wait_until(lambda s=server: all(word in s.cluster("INFO") for word in (b"state:ok", b"slots_ok:16384")))

    def start(self):
        super().start()
        self.wait_until_up()

    def server_of(self, key):
        return self._owners[key_slot(key.encode())]

    def add_replica(self, primary):
        replica, name = self._new_server(f"replica-{primary.port}"), primary.cluster("MYID")
        primary.client.config_set("repl-diskless-sync-delay", 0)
        for server in self.servers:
            replica.cluster("MEET", "127.0.0.1", server.port, server.bus)
        wait_until(lambda: name in replica.cluster("NODES"))
        replica.cluster("REPLICATE", name)
        wait_until(lambda: replica.client.info("replication")["master_link_status"] == "up")
        for server in self.servers:
            wait_until(lambda server=server: b"slave" in server.cluster("NODES"))
        self.servers.append(replica)
        return replica

    def move_slot(self, key, meanwhile=lambda: None):
        """As redis-cli does it. `meanwhile` is called with half of the keys moved."""
        slot, source = key_slot(key.encode()), self.server_of(key)
        target = self.servers[(self.servers.index(source) + 1) % 3]
        target.cluster("SETSLOT", slot, "IMPORTING", source.cluster("MYID"))
        source.cluster("SETSLOT", slot, "MIGRATING", target.cluster("MYID"))
        names = source.cluster("GETKEYSINSLOT", slot, 100)
        if half := names[: len(names) // 2]:
            source.client.migrate("127.0.0.1", target.port, half, 0, 10_000)
        meanwhile()
        while names := source.cluster("GETKEYSINSLOT", slot, 100):
            source.client.migrate("127.0.0.1", target.port, names, 0, 10_000)
        for server in dict.fromkeys([target, source, *self.servers]):
            server.cluster("SETSLOT", slot, "NODE", target.cluster("MYID"))
        self._owners[slot] = target


def make_store(folder, kind=KIND):
    if kind == "cluster":
        return Cluster(folder)
    if kind == "redis":
        return Store(Server.on_port(redis_binary(), folder))
    assert kind == "embedded", "TEST_STORE must be embedded, redis or cluster"
    embedded = EmbeddedStore(folder)
    embedded.lock().close()
    return Store(Server(embedded.command(), embedded.url))

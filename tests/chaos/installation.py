"""A cluster, two front ends and two workers, with the faults that can befall them."""

import contextlib
import random
import signal
import time

from tests.support.processes import TICKWISE, Process, free_port, front_end, wait_until
from tests.support.stores import Cluster
from tickwise.store.keys import SERVICE, stream_keys
from tickwise.store.leases.lease import LEASE_SECONDS


class Installation(contextlib.ExitStack):
    def __init__(self, folder, seed, worker_command=TICKWISE):
        super().__init__()
        self._folder, self._worker_command, self._random = folder, worker_command, random.Random(seed)
        self.stream_ids, self.subscribers, self.everyone = [], [], []

    def start(self):
        self.store, self.ports = self.enter_context(Cluster(self._folder)), [free_port(), free_port()]
        self.workers = [self._new_worker() for _ in range(2)]
        self.front_ends = [self._new_front_end(port) for port in self.ports]

    def _adopt(self, process):
        self.everyone.append(process)
        self.callback(process.stop, signal.SIGKILL)
        return process

    def _new_worker(self):
        return self._adopt(Process([*self._worker_command, "worker", "--redis", self.store.url]))

    def _new_front_end(self, port):
        return self._adopt(front_end(self.store, port=port, environment={"TICKWISE_REPLY_TIMEOUT": "1"}))

    def wait_for_workers(self):
        wait_until(lambda: self.front_ends[0].http.get("/readyz").json().get("workers") == len(self.workers))

    def _replace_worker(self, how):
        """The older one, which is the likelier to hold streams."""
        self.workers.pop(0).stop(how)
        self.workers.append(self._new_worker())
        time.sleep(self._random.uniform(0, 3))

    def kill_worker(self):
        self._replace_worker(signal.SIGKILL)

    def stop_worker(self):
        self._replace_worker(signal.SIGTERM)

    def pause_worker(self):
        with self._random.choice(self.workers).paused():
            time.sleep(LEASE_SECONDS + self._random.uniform(0.5, 1.5))

    def kill_front_end(self):
        index = self._random.randrange(2)
        self.front_ends[index].stop(signal.SIGKILL)
        self.front_ends[index] = self._new_front_end(self.ports[index])

    def pause_front_end(self):
        with self._random.choice(self.front_ends).paused():
            time.sleep(self._random.uniform(0.2, 3.5))

    def kill_store(self):
        server = self._random.choice(self.store.servers)
        server.kill()
        time.sleep(self._random.uniform(0, 1))
        server.start()

    def pause_store(self):
        with self._random.choice(self.store.servers).process.paused():
            time.sleep(self._random.uniform(0.2, 5))

    def drop_connections(self):
        client = self._random.choice(self.store.servers).client
        for kind in self._random.choice([["normal"], ["pubsub"], ["normal", "pubsub"]]):
            client.client_kill_filter(_type=kind, skipme=True)
        self._random.choice(self.subscribers).hang_up.set()

    def move_slot(self):
        key = self._random.choice([SERVICE.streams, *(stream_keys(each).meta for each in self.stream_ids)])
        self.store.wait_until_up()
        self.store.move_slot(key, lambda: time.sleep(self._random.uniform(0, 1)))

    def suffer(self, rounds):
        """Every kind of fault in each round, in a random order. The next may come before the last has healed."""
        faults = [self.kill_worker, self.stop_worker, self.pause_worker, self.kill_front_end, self.pause_front_end]
        faults += [self.kill_store, self.pause_store, self.drop_connections, self.move_slot]
        for fault in (each for _ in range(rounds) for each in self._random.sample(faults, len(faults))):
            fault()
            time.sleep(self._random.uniform(0, 0.6))
        return rounds * len(faults)

import pytest

from tests.support.processes import PATIENT, Service, wait_until
from tests.support.stores import Cluster
from tests.support.ticks import QUICK, anonymous, library_posteriors, timed_ticks, with_ids
from tickwise.store.keys import SERVICE, stream_keys

TICKS = with_ids(timed_ticks(40))


def on_each_node(cluster):
    names = {cluster.server_of(stream_keys(str(index)).meta): str(index) for index in range(30)}
    return [names[server] for server in cluster.servers]


def test_a_stream_waits_alone_for_its_slot_or_its_node_and_ticks_need_no_shared_key(tmp_path):
    with Cluster(tmp_path) as cluster, Service("--redis", cluster.url, environment=PATIENT) as service:
        # This node has the index of streams, the roster of workers and the job queues.
        central, streams = (
            cluster.server_of(SERVICE.streams),
            [service.create(name, **QUICK) for name in on_each_node(cluster)],
        )
        lost, moving, other = (streams[(cluster.servers.index(central) + step) % 3] for step in range(3))
        with service.websocket() as client:
            client.subscribe(moving.id)
            answers = moving.send(TICKS[:10])

            def meanwhile():
                assert "moving" in moving.post(TICKS[10:20]).json()["detail"]
                assert other.send(TICKS[0])["seq"] == 1

            cluster.move_slot(stream_keys(moving.id).meta, meanwhile)
            answers += moving.send(TICKS[10:20])

            central.kill()
            assert lost.post(TICKS[0]).status_code == service.http.get("/readyz").status_code == 503
            answers += moving.send(TICKS[20:30])
            central.start()
            wait_until(lambda: lost.post(TICKS[0]).status_code == 200)
            assert client.posteriors(30) == answers
        assert anonymous(answers) == library_posteriors(TICKS[:30], **QUICK)
        # An ordinary channel would be broadcast to every node.
        assert not any(server.client.pubsub_channels() for server in cluster.servers)


@pytest.mark.long
def test_when_a_replica_takes_over_the_stream_goes_on_from_what_it_had(tmp_path):
    with Cluster(tmp_path) as cluster:
        # The primary that fails is the one in the URL.
        primary, name = cluster.servers[0], on_each_node(cluster)[0]
        replica = cluster.add_replica(primary)
        with Service("--redis", cluster.url, environment=PATIENT) as service, service.websocket() as client:
            stream, meta = service.create(name, **QUICK), stream_keys(name).meta
            client.subscribe(name)
            answers = stream.send(TICKS[:10])
            primary.client.hset(meta, "seen", 1)
            assert primary.client.wait(1, 4000) == 1
            with replica.process.paused():
                primary.client.client_kill_filter(_type="replica")
                answers += stream.send(TICKS[10:20])
                primary.kill()
            assert wait_until(lambda: stream.info().get("seq")) == 10
            # The ticks that the replica never had are sent again, with their ids.
            assert (
                wait_until(lambda: (answer := stream.post(TICKS[:20])).status_code == 200 and answer.json()) == answers
            )
            answers += stream.send(TICKS[20:30])
            assert client.posteriors(30) == answers
    assert anonymous(answers) == library_posteriors(TICKS[:30], **QUICK)

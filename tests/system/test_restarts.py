import os
import signal

import orjson
import psutil
import pytest

from tests.support.processes import PATIENT, Service, is_running, json_lines, tickwise, wait_until
from tests.support.ticks import anonymous, as_csv, timed_ticks
from tickwise import Stream

TICKS = timed_ticks(1200)
SPEC = {"model": "hmm", "refit_every": 0, "particles": 512}


def test_posteriors_equal_replay_s_across_a_clean_stop_and_a_kill_of_everything(tmp_path, place):
    arguments, answers = place, []
    with Service(*arguments, environment=PATIENT, process_group=0) as service:
        answers += service.create("a", history=TICKS[:300], **SPEC).send(TICKS[300:400])
        family = service.family()
        os.killpg(service.popen.pid, signal.SIGINT)
        assert service.popen.wait(30) == 0
        assert len(family) == (4 if place[0] == "--data-dir" else 2) and not any(map(is_running, family))
        assert "WARNING" not in service.log and "Traceback" not in service.log
    with Service(*arguments, environment=PATIENT) as service:
        assert service.stream("a").get("/posterior").json() == answers[-1]
        answers += service.stream("a").send(TICKS[400:1100])
        for process in [psutil.Process(service.popen.pid), *service.family()]:
            process.kill()
    with Service(*arguments, environment=PATIENT) as service, service.websocket() as client:
        client.subscribe("a", after={"a": 1050})
        answers += [service.stream("a").send(tick) for tick in TICKS[1100:]]
        assert client.posteriors(150) == answers[-150:]
        assert service.stream("a").get("/posteriors", after=300).json() == answers
    (tmp_path / "a.csv").write_text(as_csv(TICKS))
    replayed = tickwise("replay", tmp_path / "a.csv", "--history", 300, "--spec", orjson.dumps(SPEC).decode())
    assert anonymous(answers) == anonymous(json_lines(replayed.stdout))


def test_no_child_outlives_a_killed_parent_and_two_servers_cannot_share_a_folder(tmp_path):
    # The folder's path is too long for a Unix socket.
    folder = tmp_path / ("long name " * 12)
    with Service("--data-dir", folder) as service:
        refused = tickwise("serve", "--port", 0, "--data-dir", folder, check=False)
        assert refused.returncode == 2 and "another tickwise serve" in refused.stderr
        busy = tickwise("serve", "--port", service.port, "--data-dir", tmp_path / "other", check=False)
        assert busy.returncode == 2 and "--port" in busy.stderr and not (tmp_path / "other").exists()

        everyone = [psutil.Process(service.popen.pid), *service.family()]
        listening = [
            each.laddr for process in everyone for each in process.net_connections() if each.status == "LISTEN"
        ]
        assert listening == [("127.0.0.1", service.port)]
        wait_until(lambda: service.member("fitter").nice() > service.member("worker").nice())
        service.popen.kill()
        wait_until(lambda: not any(map(is_running, everyone)), 15)


@pytest.mark.long
def test_an_adopted_refit_is_repeated_by_recovery_and_dead_children_are_replaced(tmp_path):
    with Service("--data-dir", tmp_path, environment=PATIENT) as service:
        stream = service.stream("a")
        stream.put({"history": timed_ticks(5000), **SPEC})
        wait_until(lambda: stream.info()["fit"]["progress"] > 0)
        service.member("fitter").kill()
        wait_until(lambda: stream.info()["status"] == "live")

        stream = service.create("b", history=TICKS[:300], **SPEC)
        stream.send(TICKS[300:400])
        stream.refit()
        wait_until(lambda: stream.info()["fit"]["count"] == 2)
        answers = stream.send(TICKS[400:450])
        service.member("worker").kill()
        answers += stream.send(TICKS[450:475])
        watchdog, server = next(
            (each, *each.children()) for each in service.family() if "tickwise_workers.watchdog" in each.cmdline()
        )
        watchdog.kill()
        wait_until(lambda: not is_running(server) and service.answers("/readyz"))
        answers += stream.send(TICKS[475:500])
    local = Stream(history=TICKS[:300], **SPEC)
    for tick in TICKS[300:400]:
        local.update(tick)
    local.refit()
    assert anonymous(answers) == anonymous(local.update(tick).model_dump() for tick in TICKS[400:500])

"""Runs every fenced block of the manual. A test that needs more than a clean exit claims its block with `runs`."""

import json
import re
import runpy
import shutil
import signal
import threading
import tomllib

import openpyxl
import pytest
import typer
from arch.data import sp500
from websockets.sync.server import serve

from tests.support.manual import BIN, BLOCKS, PAGES, Terminal, blocks_of, find, replaced, spans_of
from tests.support.processes import PATIENT, ROOT, Service, free_port, wait_until
from tests.support.stores import Server, Store
from tests.support.ticks import QUICK, run_returns, timed_ticks
from tickwise import Stream, read_ticks
from tickwise.engine.spec.registry import MODELS
from tickwise.modelling import check_model
from tickwise.store.embedded import server_binary
from tickwise_service.cli.main import app
from tickwise_service.startup_streams import DEMO_ID, read_streams_file

CLAIMED = set()


def runs(page, words, argument="block"):
    """Hands a test the page's one block that has these words."""
    CLAIMED.add(block := find(page, words))
    return pytest.mark.parametrize(argument, [block], ids=str)


MAKE_RUN, FIRST_CURL, FILES = find("README.md", "make run"), find("README.md", "curl"), find("tour.md", "simulate -n")
CLAIMED |= {MAKE_RUN, FIRST_CURL, FILES}


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """With this environment as its .venv, so that `make` has nothing to install."""
    folder = tmp_path_factory.mktemp("clone")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    (folder / ".venv").mkdir()
    (folder / ".venv/bin").symlink_to(BIN)
    (folder / ".venv/.runtime").touch()
    return folder


@pytest.fixture(scope="module")
def demo(clone):
    """The service of `make run`, after the README's tick, with the tour's files beside it."""
    terminal = Terminal(clone, port := free_port())
    environment = terminal.environment | PATIENT | {"TICKWISE_PORT": str(port)}
    with Service(command=["bash", "-c", MAKE_RUN.text], port=port, environment=environment, cwd=clone) as running:
        terminal.run(FILES.text)
        wait_until(lambda: "ready: " in running.log)
        running.first_answer = json.loads(terminal.run(FIRST_CURL.text).stdout)
        yield running
    assert "Traceback" not in running.log


@pytest.fixture
def terminal(demo, clone, tmp_path):
    """Each block has a folder of its own, so none can lean on another."""
    for target in (ROOT / "examples", clone / "tickwise-data"):
        (tmp_path / target.name).symlink_to(target)
    # Copies, since a block may write over them.
    for name in ("prices.csv", "candles.csv", "ticks.csv"):
        shutil.copy(clone / name, tmp_path)
    return Terminal(tmp_path, demo.port)


@pytest.fixture
def python(terminal, monkeypatch, capsys):
    """In this process, which has the kernels loaded already."""
    monkeypatch.chdir(terminal.folder)
    monkeypatch.delenv("TICKWISE_API_KEY", raising=False)
    for name, value in terminal.environment.items():
        monkeypatch.setenv(name, value)

    def run(text):
        (script := terminal.folder / "block.py").write_text(terminal.local(text))
        runpy.run_path(script)
        return capsys.readouterr().out

    return run


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^a-z0-9 -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_in_the_docs_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_readme_s_table_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text(), re.MULTILINE)
    assert sorted(ROOT / path for path in listed) == PAGES[1:]


def test_commands_in_the_prose_have_real_names_and_flags():
    commands, makefile = typer.main.get_command(app).commands, (ROOT / "Makefile").read_text()
    for span in (span for page in PAGES for span in spans_of(page)):
        match span.split():
            case ["tickwise", name, *_]:
                flags = {flag for each in commands[name].params for flag in each.opts}
                assert set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", span)) <= flags, span
            case ["make", target, *_]:
                assert f"\n{target}:" in makefile, span


def test_a_block_is_found_however_it_is_fenced(tmp_path):
    (page := tmp_path / "page.md").write_text("```\na\n```\n\n- b\n  ~~~sh\n  c\n  ~~~\n````md\n```\n````\n")
    assert [block[1:] for block in blocks_of(page)] == [(1, "", "a\n"), (6, "sh", "  c\n"), (9, "md", "```\n")]


def assert_shows(shown, real):
    if isinstance(shown, dict | list):
        for key in shown if isinstance(shown, dict) else range(len(real)):
            assert_shows(shown[key], real[key])
    elif isinstance(shown, float):
        # The last digit shown may differ, since another type of processor draws other particles.
        assert real == pytest.approx(shown, abs=2 * 10 ** -len(str(shown).partition(".")[2]), rel=0.0005)
    else:
        assert real == shown


@runs("README.md", '"seq"')
def test_the_readme_s_answer_is_the_real_one(block, demo):
    assert_shows(json.loads(re.sub("//.*", "", block.text)), demo.first_answer)


@runs("README.md", "make test")
def test_make_test_would_run_these_tests(block, clone):
    """It cannot run inside itself."""
    assert ".venv/bin/pytest" in Terminal(clone, free_port()).run(block.text, MAKEFLAGS="--dry-run").stdout


@runs("tour.md", "client.send")
def test_the_bot_sizes_a_position_at_each_tick_in_ten_lines(block, python):
    assert python(block.text).count("hold") == 20 and len(block.text.splitlines()) <= 10


@runs("examples.md", "trend_rule.py")
def test_the_strategies_report_beside_buy_and_hold(block, terminal):
    lines = terminal.run(block.text).stdout.splitlines()
    for name, (_, strategy, held) in (("prices.csv", lines[:3]), ("ticks.csv", lines[3:])):
        ticks, (gain, costs) = read_ticks(terminal.folder / name), map(float, re.findall(r"(\S+)%", held)[:2])
        assert strategy.startswith("strategy")
        assert gain + costs == pytest.approx(100 * (ticks[-1]["price"] / ticks[300]["price"] - 1), abs=0.011)


@runs("examples.md", "--stream")
def test_the_paper_trader_follows_a_stream_until_ctrl_c(block, terminal, demo):
    wait_until(lambda: not demo.metric("tickwise_websockets")[None])
    with terminal.start(block.text) as trader:
        wait_until(lambda: trader.popen.poll() is not None or demo.metric("tickwise_websockets")[None])
        demo.stream(DEMO_ID).send([99, 100])
        assert trader.stop(signal.SIGINT) == 0 and "buy and hold" in trader.log


@runs("examples.md", "exchange_bridge.py")
def test_the_bridge_makes_a_stream_for_each_symbol(block, terminal, demo):
    def exchange(socket):
        for symbol in json.loads(socket.recv())["symbols"]:
            socket.send(json.dumps({"type": "trade", "symbol": symbol, "id": 1} | timed_ticks(1)[0]))

    with serve(exchange, "127.0.0.1", 0) as mock:
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        terminal.run(replaced(block.text, {"wss://your.exchange": f"ws://127.0.0.1:{mock.socket.getsockname()[1]}"}))
    assert [demo.stream(symbol).info()["seq"] for symbol in ("BTC-USD", "ETH-USD")] == [1, 1]


@runs("files.md", "$ tickwise read")
def test_the_reader_says_what_is_shown(block, terminal):
    rows = "Kursliste für März\n\nDatum;Schluss\n16.03.2018;1.240,00\n15.03.2018;-\n14.03.2018;1.234,50\n"
    (terminal.folder / "kurse.csv").write_text(rows, "cp1252")
    command, shown = block.text.removeprefix("$ ").split("\n", 1)
    assert terminal.run(command).stderr == shown


@runs("diagnostics.md", "miscalibrated")
def test_the_warning_is_worded_as_shown(block):
    warnings = run_returns([0.001, -0.001, 0.007, -0.007] * 25 + [0.5, -0.5] * 25, **QUICK)[0].diagnostics().warnings
    assert [re.sub(r"\d+", "N", each) for each in warnings] == [re.sub(r"\d+", "N", block.text.strip())]


@runs("models.md", '"priors"')
def test_the_priors_are_a_spec_that_takes_effect(block):
    spec = json.loads(block.text)
    found = Stream("hmm", history=timed_ticks(250), **spec).posterior.parameters
    assert found["nu_1"].mean == pytest.approx(spec["fixed"]["nu_1"])


@runs("command-line.md", "[streams.SPX]")
def test_the_streams_file_is_read_with_its_histories(block, tmp_path):
    sp500.load()["Close"][:30].to_csv(tmp_path / "sp500.csv")
    book = openpyxl.Workbook()
    for row in (("Date", "Close", "Last"), ("01.02.2024", 1, 43000), ("02.02.2024", 2, 43100)):
        book.active.append(row)
    book.save(tmp_path / "btc.xlsx")
    (file := tmp_path / "streams.toml").write_text(block.text)
    assert {new.stream: len(new.history) for new in read_streams_file(file)} == {"SPX": 30, "BTC/USDT": 2}


@runs("own-models.md", "class Wandering")
@runs("own-models.md", "entry-points", "entry")
def test_the_model_of_one_s_own_is_found_by_its_entry_point_and_filters(block, entry, tmp_path, monkeypatch):
    (tmp_path / "my_models.py").write_text(block.text)
    ((group, points),) = tomllib.loads(entry.text)["project"]["entry-points"].items()
    (metadata := tmp_path / "mine-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(MODELS, "_loaded", dict(MODELS._loaded))
    posteriors = run_returns([0.001] * 20 + [0.03] * 20, model="wandering", fixed={"step": 0.1, "size": 0.01})[1]
    assert posteriors[19].state.hidden["x"].mean < 0 < posteriors[-1].state.hidden["x"].mean


@pytest.mark.long
@runs("own-models.md", "class Wandering", "model")
@runs("own-models.md", "import check_model")
def test_the_model_of_one_s_own_passes_the_conformance_suite(block, model, python, terminal, monkeypatch):
    (terminal.folder / "my_models.py").write_text(model.text)
    monkeypatch.syspath_prepend(terminal.folder)
    monkeypatch.setattr(MODELS, "_loaded", dict(MODELS._loaded))
    python(block.text)
    assert "Wandering" in MODELS


@pytest.mark.parametrize(
    "spec", [{"fixed": {"size": 0.01, "alpha": 0.3}, "particles": 64}, pytest.param({}, marks=pytest.mark.long)]
)
@runs("architecture.md", "class Arch")
def test_the_built_in_model_of_the_architecture_page_passes_the_conformance_suite(block, spec, monkeypatch):
    exec(block.text, module := {})
    monkeypatch.setitem(MODELS._loaded, "arch", module["Arch"])
    check_model("arch", **spec)


@runs("architecture.md", "StreamCore ─")
def test_the_diagram_names_real_classes(block):
    source = "".join(path.read_text() for path in (ROOT / "tickwise").rglob("*.py"))
    names = set(re.findall(r"\b[A-Z][a-z]\w+", block.text)) - {"Redis"}
    assert {name for name in names if not re.search(rf"^class {name}\b", source, re.MULTILINE)} == set()


@runs("own-models.md", "compare_filters.py")
def test_the_example_s_comparison_shows_sis_failing_and_the_rest_agreeing(block, terminal):
    lines = terminal.run(block.text).stdout.splitlines()
    rows = {name: list(map(float, figures)) for name, *figures in map(str.split, lines[1:5])}
    assert rows["SIS"][1] < 3 and rows["SIS"][2] < rows["SISR"][2] - 50
    assert rows["auxiliary"][2] == pytest.approx(rows["SISR"][2], abs=2)
    assert rows["Liu-West"][0] == pytest.approx(rows["SISR"][0], rel=0.2)


@pytest.mark.long
@runs("own-models.md", "pip install")
def test_the_example_is_installed_and_fitted(block, terminal):
    """Into a folder, since the other tests expect only the built-in models."""
    text = replaced(block.text, {"pip install": "pip install --target packages"})
    assert "gamma" in terminal.run(text, PYTHONPATH=str(terminal.folder / "packages")).stdout


def recommended_in(output):
    return re.search(r"^recommended: (\S+),", output, re.MULTILINE)[1]


def simplest_near_the_best(output):
    """The manual's rule, worked out from the table: the fewest parameters within 3 nats of the best."""
    rows = re.findall(r"^(\S+) +(\d+) +(-?\d+\.\d+)", output, re.MULTILINE)
    assert len(rows) == 3, output
    best = max(float(score) for _, _, score in rows)
    near = {model: int(parameters) for model, parameters, score in rows if float(score) >= best - 3}
    return min(near, key=near.get)


@pytest.mark.long
@runs("command-line.md", "tickwise compare")
def test_the_simplest_model_near_the_best_is_recommended(block, terminal):
    """Twenty scored ticks cannot tell these models apart."""
    output = terminal.run(block.text).stdout
    assert recommended_in(output) == simplest_near_the_best(output) == "hmm:regimes=1"


@pytest.mark.long
@runs("semi-markov.md", "tickwise compare")
def test_the_fewest_regimes_near_the_best_are_recommended(block, terminal):
    """The prices have two regimes, but twenty scored ticks are too few to show the second."""
    output = terminal.run(block.text).stdout
    assert recommended_in(output) == simplest_near_the_best(output) == "hsmm:regimes=1"


@pytest.fixture
def own_store(tmp_path, request):
    password = getattr(request, "param", "")
    url = f"redis://:{password}@127.0.0.1:{{}}" if password else "redis://127.0.0.1:{}"
    with Store(Server.on_port(server_binary(), tmp_path / "store", {"requirepass": password}, url)) as running:
        yield running


@runs("deployment.md", "tickwise worker")
@pytest.mark.parametrize("own_store", ["password"], indirect=True)
def test_a_front_end_and_a_worker_meet_in_one_s_own_store(block, own_store, tmp_path):
    places = {"store:6379": f"127.0.0.1:{own_store.servers[0].port}", "0.0.0.0": "127.0.0.1", " & ": " "}
    export, front_end, worker = replaced(block.text, places).splitlines()
    terminal = Terminal(tmp_path, port := free_port())
    exported = dict(re.findall(r"^(TICKWISE_\w+)=(.*)", terminal.run(f"{export}; env").stdout, re.MULTILINE))
    options = {"environment": terminal.environment | exported | {"TICKWISE_PORT": str(port)}, "port": port}
    with (
        terminal.start(worker, **exported),
        Service(command=["bash", "-c", f"exec {front_end}"], key=exported["TICKWISE_API_KEYS"], **options) as service,
    ):
        assert service.create("a", **QUICK).send(100)["seq"] == 1
        assert service.http.get("/v1/streams", headers={"Authorization": ""}).status_code == 401


@runs("deployment.md", "tickwise export")
def test_a_stream_moves_to_one_s_own_store(block, terminal, own_store):
    terminal.run(replaced(block.text, {"redis://store:6379": own_store.url}))
    assert own_store.keys(f"*{DEMO_ID}*")


def docker_calls(block, folder):
    """What Docker would be told. No image is built: tests/system/test_docker_files.py runs what the files would."""
    return Terminal(folder, 8000).run('docker() { echo "$@"; env >&2; }\n' + block.text)


@runs("deployment.md", "docker compose")
def test_compose_is_given_its_secrets_and_scales_a_service_that_it_has(block, tmp_path):
    told, compose = docker_calls(block, tmp_path), (ROOT / "docker-compose.yml").read_text()
    assert set(re.findall(r"\$\{(\w+):\?", compose)) <= set(re.findall(r"^(\w+)=.", told.stderr, re.MULTILINE))
    assert f"\n  {re.search(r'--scale ([a-z]+)=', told.stdout)[1]}:" in compose


@runs("deployment.md", "docker run")
def test_docker_runs_the_image_that_it_built_with_its_port_and_its_data_folder(block, tmp_path):
    build, run = docker_calls(block, tmp_path).stdout.splitlines()
    image = dict(re.findall(r"^ENV (\w+)=(.*)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE))
    assert f"-t {run.split()[-1]} " in build
    assert f":{image['TICKWISE_PORT']} " in run and f":{image['TICKWISE_DATA_DIR']} " in run


# This stays last, to take whatever no test above has claimed.
@pytest.mark.parametrize("block", [block for block in BLOCKS if block not in CLAIMED], ids=str)
def test_every_other_block_runs(block, terminal, python):
    assert block.language in ("sh", "python"), "nothing runs this block: claim it with `runs`"
    (python if block.language == "python" else terminal.run)(block.text)

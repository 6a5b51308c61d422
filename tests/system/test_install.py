"""Installs the project outside its checkout, and has the installed `tickwise serve` do the main job."""

import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support.kernel_cache import lend_kernels
from tests.support.processes import ROOT, Service, free_port
from tests.support.ticks import check_main_job
from tickwise.folders import private_temporary_folder

# What the Dockerfile copies, so this also shows that those files are enough.
SOURCES = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def make_source(folder, kind):
    clone = folder / "clone"
    clone.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, clone)
    if kind == "git":
        for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.com", *words, cwd=clone)
        return f"git+{clone.as_uri()}"
    run(*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, clone)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize(
    ("kind", "dependencies"),
    [("wheel", "borrowed"), *(pytest.param(kind, "installed", marks=pytest.mark.long) for kind in ("wheel", "git"))],
)
def test_a_read_only_install_with_no_home_folder_does_the_main_job(tmp_path, kind, dependencies):
    source, venv = make_source(tmp_path, kind), tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    packages, options = next(venv.glob("lib/*/site-packages")), []
    if dependencies == "borrowed":
        # A folder named in a .pth file does not have its own .pth files read, so the checkout stays out of sight.
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        options = ["--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(*PIP, "--python", venv / "bin/python", "install", *options, source)
    shutil.rmtree(tmp_path / "clone")
    script = "import tickwise, tickwise_service as s, tickwise_workers as w; print(tickwise, s, w)"
    assert run(venv / "bin/python", "-c", script, cwd=tmp_path, env={}).count(str(packages)) == 3

    # Root can write to a read-only folder, so the check is that nothing was written.
    before, port = set(venv.rglob("*")), free_port()
    temporary = tmp_path / ("too-long-for-a-unix-socket-" * 4)
    temporary.mkdir()
    cache = private_temporary_folder(temporary)
    if dependencies == "borrowed":
        # It compiles one module's kernels. The long runs compile them all.
        lend_kernels(cache, packages / "tickwise", "resampling.*")
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME", "TICKWISE_CACHE_DIR"], "/dev/null/nowhere")
    environment = nowhere | {"TMPDIR": str(temporary), "PYTHONPATH": ""}
    command = [venv / "bin/tickwise", "serve", "--port", port]
    with Service(command=command, port=port, environment=environment, cwd=venv) as service:
        check_main_job(service)
        assert "pass --data-dir" in service.log
    assert set(venv.rglob("*")) == before
    assert list(cache.rglob("resampling.*.nbc"))

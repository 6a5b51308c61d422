"""The releases that every later version must honour. Run as a module, it installs each in an environment of its own."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support.processes import ROOT, Process, Service, clean_environment, free_port

COMMITS = [
    "c36997ed26be883904c1e2441533de2e94f5e2ff",
]
"""Oldest first. A new release is one more line here."""

_PRINT_ORIGINS = """
from importlib.util import find_spec
for package in ("tickwise", "tickwise_service", "tickwise_workers"):
    print(find_spec(package).origin)
"""


@dataclass(frozen=True)
class Release:
    commit: str

    def __str__(self):
        return self.commit[:7]

    @property
    def folder(self):
        return ROOT / ".venv-released" / str(self)

    @property
    def source(self):
        return self.folder / "source"

    @property
    def environment(self):
        # A cache marks which models it holds, so one shared with the checkout would claim kernels that it lacks.
        return {"PYTHONPATH": "", "TICKWISE_CACHE_DIR": str(self.folder / "kernels")}

    def command(self, program, *arguments):
        return [str(self.folder / "bin" / program), *map(str, arguments)]

    def run(self, program, *arguments):
        """Away from the checkout, since `python -m` imports from the working folder first."""
        command = self.command(program, *arguments)
        return output_of(command, self.folder, clean_environment() | self.environment)

    def serve(self, data, port, settings):
        command = self.command("tickwise", "serve", "--port", port, "--data-dir", data)
        return Service(command=command, port=port, environment=settings | self.environment, cwd=self.folder)

    def front_end(self, store, settings):
        port = free_port()
        command = self.command("tickwise", "serve", "--port", port, "--redis", store.url, "--workers", 0)
        environment = settings | self.environment
        return Service(command=command, port=port, ready="/healthz", environment=environment, cwd=self.folder)

    def worker(self, store):
        return Process(self.command("tickwise", "worker", "--redis", store.url), self.environment, cwd=self.folder)

    def check_own_code(self, origins):
        strangers = [origin for origin in origins if not Path(origin).is_relative_to(self.folder)]
        assert origins and not strangers, f"release {self} is running other code than its own: {strangers}"

    def check_own_processes(self, service):
        """Each Python process of a service is asked again, in its own folder and environment, what it would import."""
        processes = [each for each in service.family() if Path(each.cmdline()[0]).name.startswith("python")]
        assert processes, "the service has no worker"
        for process in processes:
            command = [process.cmdline()[0], "-c", _PRINT_ORIGINS]
            self.check_own_code(output_of(command, process.cwd(), process.environ()).splitlines())


RELEASES = [Release(commit) for commit in COMMITS]


def output_of(command, folder, environment):
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def archive_of(release):
    done = subprocess.run(["git", "archive", release.commit], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        sys.exit(
            f"The released commit {release} is not in this copy's history. Use a git clone, and if it is shallow, "
            f"run `git fetch --unshallow`.\ngit said: {done.stderr.decode().strip()}"
        )
    return done.stdout


def install(release):
    archive = archive_of(release)
    print(f"Installing release {release} into {release.folder.relative_to(ROOT)}", flush=True)
    shutil.rmtree(release.folder, ignore_errors=True)
    subprocess.run([sys.executable, "-m", "venv", release.folder], check=True)
    release.source.mkdir()
    subprocess.run(["tar", "-x", "-C", release.source], input=archive, check=True)
    constraints = release.source / "constraints.txt"
    release.run("python", "-m", "pip", "install", "--quiet", "--constraint", constraints, release.source)
    print(f"Compiling the kernels of release {release}", flush=True)
    release.run("python", "-m", "tickwise.engine.warm_up")


def prepare(release):
    ready = release.folder / ".ready"
    if not ready.exists():
        install(release)
        ready.touch()
    release.check_own_code(release.run("python", "-c", _PRINT_ORIGINS).splitlines())


if __name__ == "__main__":
    for each in RELEASES:
        prepare(each)

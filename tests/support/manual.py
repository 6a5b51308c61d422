"""The pages of the manual, their fenced blocks, and a terminal to run those in."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tests.support.processes import ROOT, Process, clean_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BIN = Path(sys.executable).parent
_FENCED = re.compile(r"^ *(?P<fence>`{3,}|~{3,})(?P<language>.*)\n(?P<text>(?s:.*?))^ *(?P=fence)", re.MULTILINE)
# By itself, curl takes a refusal for a success.
_STRICT = 'set -euo pipefail; curl() { command curl --silent --show-error --fail "$@"; }\n'


class Block(NamedTuple):
    page: str
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


def blocks_of(page):
    text = page.read_text()
    return [
        Block(page.name, text.count("\n", 0, found.start()) + 1, found["language"].strip(), found["text"])
        for found in _FENCED.finditer(text)
    ]


def spans_of(page):
    """Its code that is not fenced."""
    return re.findall(r"`([^`]+)`", _FENCED.sub("", page.read_text()))


BLOCKS = [block for page in PAGES for block in blocks_of(page)]


def find(page, words):
    found = [block for block in BLOCKS if block.page == page and words in block.text]
    assert len(found) == 1, f"{len(found)} blocks of {page} have {words!r}"
    return found[0]


def replaced(text, changes):
    for old, new in changes.items():
        assert old in text, f"the block no longer has {old!r}"
        text = text.replace(old, new)
    return text


class Terminal:
    """A reader's, but that the service is on another port."""

    def __init__(self, folder, port):
        self.folder, self._address = folder, f"127.0.0.1:{port}"
        path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        self.environment = {"PATH": path, "TICKWISE_URL": f"http://{self._address}", "no_proxy": "*"}

    def local(self, text):
        return text.replace("127.0.0.1:8000", self._address)

    def run(self, text, **environment):
        environment = clean_environment() | self.environment | environment
        done = subprocess.run(self._shell(text), cwd=self.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    def start(self, line, **environment):
        """For one command that goes on until it is stopped."""
        return Process(self._shell(f"exec {line}"), self.environment | environment, cwd=self.folder)

    def _shell(self, text):
        return ["bash", "-c", _STRICT + self.local(text)]

"""The peers' own environment, and a process in it that does the work in peer_work/."""

import json
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

from benchmarks.results import BenchmarkError
from benchmarks.timing import Timed

ROOT = Path(__file__).parent.parent
REQUIREMENTS = ROOT / "benchmarks" / "peers.txt"
ENVIRONMENT = ROOT / ".venv-peers"
PYTHON = ENVIRONMENT / "bin" / "python"


def install() -> None:
    installed = ENVIRONMENT / REQUIREMENTS.name
    if PYTHON.exists() and installed.exists() and installed.read_text() == REQUIREMENTS.read_text():
        return
    print(f"Installing the peers in {ENVIRONMENT.name}. This takes a minute or two.", file=sys.stderr)
    venv.create(ENVIRONMENT, clear=True, symlinks=True, with_pip=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-r", REQUIREMENTS]
    if subprocess.run(pip, stdout=sys.stderr, check=False).returncode:
        raise BenchmarkError("pip could not install the peers")
    installed.write_text(REQUIREMENTS.read_text())


class Peers:
    def __init__(self) -> None:
        install()
        self._process = subprocess.Popen(
            [PYTHON, "-m", "benchmarks.peer_work"],
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def time(self, work: str, **arguments: Any) -> Timed:
        """One round of this `module.function` of peer_work, timed in the peers' process."""
        assert self._process.stdin
        assert self._process.stdout
        print(json.dumps([work, arguments]), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise BenchmarkError(f"the peers' process ended in {work}")
        return Timed(*json.loads(line))

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

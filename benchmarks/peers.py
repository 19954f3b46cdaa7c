"""Peers, each installed in an environment of its own: hawkes-rs imports under our name."""

import os
import pickle
import subprocess
import sys
import tempfile
import venv
from importlib import import_module
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
REQUIREMENTS = {
    # tick does not declare numpydoc and six.
    "tick": ["tick==0.8.0.2", "numpydoc", "six"],
    "tick-tensorflow": ["tick==0.8.0.2", "numpydoc", "six", "tensorflow-cpu"],  # for its NPHC
    "hawkes-rs": ["hawkes-rs==0.1.2", "numpy"],
    "intensify": ["intensify==0.3.3"],
    "HawkesPyLib": ["HawkesPyLib==0.3.0"],
    "statsforecast": ["statsforecast"],
}


def _python(peer: str) -> Path:
    home = HERE / ".peers" / peer
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    stamp, wanted = home / "installed.txt", " ".join(REQUIREMENTS[peer])
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing {wanted}", file=sys.stderr)
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[peer]], check=True)
        stamp.write_text(wanted)
    return python


def call_peer(peer: str, function: str, limit: float = 600, **arguments: Any) -> Any:
    """Call "module.function" of benchmarks/peer_calls in the peer's environment. It times itself."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange.pickle"
        exchange.write_bytes(pickle.dumps(arguments))
        # A PYTHONPATH that holds this checkout would hide hawkes-rs behind our package.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        command = [_python(peer), __file__, function, exchange]
        subprocess.run(command, check=True, timeout=limit, cwd=folder, env=environment)
        return pickle.loads(exchange.read_bytes())


if __name__ == "__main__":
    module, _, name = sys.argv[1].rpartition(".")
    path = Path(sys.argv[2])
    result = getattr(import_module(f"peer_calls.{module}"), name)(**pickle.loads(path.read_bytes()))
    path.write_bytes(pickle.dumps(result))

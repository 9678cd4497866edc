"""The peers, and this side of the pipe to the process that runs them."""

from __future__ import annotations

import json
import select
import subprocess
from typing import Any, NamedTuple

from benchmarks.peers.environment import FOLDER, JAX, JAX_OF_IMMRAX, ROOT, python_of

_PATIENCE_S = 300
_LOG = FOLDER / "peers.log"


class Peer(NamedTuple):
    name: str
    #: Names the environment that it runs in.
    package: str
    #: The module and the function that make its `Analysis`.
    entry: str
    #: The most neurons, summed over the horizon, that it gets through in a minute or so.
    most_neurons: float = float("inf")


#: Neither release of JAX is the faster on every case.
JAX_CROWNS = (
    Peer(f"JAX {JAX} CROWN, jitted", "jax", "jax_crown:prepare"),
    Peer(f"JAX {JAX_OF_IMMRAX} CROWN, jitted", "immrax", "jax_crown:prepare"),
)
PEERS = (
    *JAX_CROWNS,
    Peer("immrax, on the box", "immrax", "immrax_crown:on_the_box"),
    Peer("immrax, on the faces", "immrax", "immrax_crown:on_the_faces"),
    Peer("auto_LiRPA, per step", "auto_LiRPA", "lirpa:per_step"),
    Peer("auto_LiRPA, whole horizon", "auto_LiRPA", "lirpa:whole_horizon"),
    Peer("auto_LiRPA, α-CROWN", "auto_LiRPA", "lirpa:optimised", 1000),
)


class PeerError(Exception):
    """Why a peer gave no answer."""


class PeerProcess:
    """Starts at the first question, and again after one that it did not answer. Give each peer its
    own, so that one that hangs takes no other with it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def ask(self, peer: Peer, **request: Any) -> dict[str, Any]:
        process = self._process = self._process or _start(peer)
        assert process.stdin and process.stdout
        try:
            print(json.dumps({"entry": peer.entry, **request}), file=process.stdin, flush=True)
            if not select.select([process.stdout], [], [], _PATIENCE_S)[0]:
                self.close()
                raise PeerError(f"no answer in {_PATIENCE_S} s")
            answer: dict[str, Any] = json.loads(process.stdout.readline())
        except (OSError, ValueError):
            self.close()
            raise PeerError(f"its process ended; see {_LOG.relative_to(ROOT)}") from None
        if "error" in answer:
            raise PeerError(f"{answer['error']}; see {_LOG.relative_to(ROOT)}")
        return answer

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None


def _start(peer: Peer) -> subprocess.Popen[str]:
    command = [str(python_of(peer.package)), "-E", "-u", "-m", "benchmarks.peers.worker"]
    pipe = subprocess.PIPE
    FOLDER.mkdir(parents=True, exist_ok=True)
    with _LOG.open("a") as log:
        return subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, stderr=log, text=True)

"""A real node says what was asked and what was sent, and that its proof is finite."""

import pytest
from ros_support import STAGED, Peer, require_ros, run_command, started, write_scenario

require_ros()

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from visualization_msgs.msg import Marker, MarkerArray

from nfl_safety_monitor.msg import Correction

GRAZING = {"state": [0.85, 0.0], "command": [2.0, 1.0]}
GOOD = {"state": [-0.5, -0.25], "command": [0.5, 0.25]}


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    scenario = write_scenario(tmp_path_factory.mktemp("node"), "fallback: {command: [0, 0]}\n")
    # A command is held no longer than its timeout. With the default one, a command that is heard a
    # step before its state has 0.05 s left, and for so short a time GRAZING is safe as it is.
    parameters = ("correct:=true", "budget_ms:=0", "command_timeout:=1000")
    command = run_command(scenario, "correcting", *STAGED, *parameters)
    with Peer("correcting", 1000.0) as peer, started(command) as peer.process:
        reports = peer.listen(DiagnosticArray, "/diagnostics")
        peer.reports = lambda: [x for r in reports for x in r.status if "correcting" in x.name]
        yield peer


def test_a_correction_goes_out_and_is_reported_everywhere(peer):
    corrections, drawings = (
        peer.listen(Correction, "corrections"),
        peer.listen(MarkerArray, "markers"),
    )

    def drawn():
        markers = [each for message in drawings for each in message.markers]
        return [each for each in markers if each.ns == "correction" and each.action == Marker.ADD]

    def diagnosed():
        return [each for each in peer.reports() if each.message.startswith("corrected [2, 1]")]

    peer.until(
        lambda: corrections and drawn() and diagnosed() and peer.outputs, step=0.1, **GRAZING
    )
    asked, sent = list(corrections[-1].asked), list(corrections[-1].sent)
    assert asked == [2, 1] and 0 < sent[0] < 1.1 and sent[1] == pytest.approx(1, abs=0.05)
    assert all(each.data[0] < 1.1 for each in peer.outputs)
    status = peer.status(lambda status: "corrected" in status.reason, step=0.1, **GRAZING)
    assert status.gate_open and "wall" in status.reason
    assert any(each.text.startswith("asked [2, 1]\nsent [") for each in drawn())
    assert all(each.frame_locked for message in drawings for each in message.markers)
    values = {each.key: each.value for each in diagnosed()[-1].values}
    assert diagnosed()[-1].level == DiagnosticStatus.WARN
    assert values["last_asked"] == "[2, 1]" and int(values["corrections"]) > 0


def test_a_finite_proof_is_a_warning_in_the_diagnostics(peer):
    def warned():
        return [each for each in peer.reports() if "for a finite time only" in each.message]

    peer.until(
        lambda: any(x.level == DiagnosticStatus.OK for x in peer.reports()), step=0.1, **GOOD
    )
    noise = {"process_lower": [-0.01, 0.0], "process_upper": [0.01, 0.0]}
    peer.until(warned, step=0.1, noise=noise, **GOOD)
    assert warned()[-1].level == DiagnosticStatus.WARN and "hold" in warned()[-1].message

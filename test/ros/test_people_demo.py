"""The demo among people, as real processes over DDS."""

import json

from demo_support import needs_ros, running, with_few_frames


@needs_ros
def test_among_people_the_robot_gets_on_without_a_collision(tmp_path):
    halfway = {"over": ["x"], "box": [[3.1, 9]]}
    with running(tmp_path, "--json", *with_few_frames(tmp_path, "people", goal=halfway)) as run:
        assert run.finish() == 0, run.stderr
    result = json.loads(run.stdout)
    assert result["collisions"] == 0 and result["interventions"] and result["final_state"][0] > 3

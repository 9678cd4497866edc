"""The parts of `nfl-monitor demo`: its processes, its recording, the summary and the animation."""

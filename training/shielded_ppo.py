"""Train PPO on Gymnasium's InvertedPendulum-v5 under the shield, and try the result without it.

It needs Stable-Baselines3: `pip install stable-baselines3 'gymnasium[mujoco]'`.
"""

from __future__ import annotations

import argparse
from typing import Any, SupportsFloat

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor as EpisodeLog

from nfl_safety_monitor import Shield
from nfl_safety_monitor.examples import example_path

_ENVIRONMENT = "InvertedPendulum-v5"


class PenaliseInterventions(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Under the shield the pole never falls, so every policy earns the whole reward. The penalty is
    what tells the learner that an action was bad. This also counts the falls."""

    def __init__(self, env: gymnasium.Env[Any, Any], penalty: float) -> None:
        super().__init__(env)
        self.penalty, self.falls, self.interventions = penalty, 0, 0

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, fell, truncated, info = self.env.step(action)
        intervened = "shield" in info and info["shield"]["intervened"]
        self.falls += fell
        self.interventions += intervened
        return observation, float(reward) - self.penalty * intervened, fell, truncated, info


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.shielded_ppo", description=__doc__)
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--penalty", type=float, default=1.0, help="for each intervention")
    parser.add_argument("--no-shield", action="store_true", help="train without it, to compare")
    args = parser.parse_args()

    env = gymnasium.make(_ENVIRONMENT)
    if not args.no_shield:
        env = Shield(env, example_path("inverted_pendulum"))
    counted = PenaliseInterventions(env, args.penalty)
    model = PPO("MlpPolicy", counted, seed=args.seed, device="cpu").learn(args.steps)

    bare = EpisodeLog(gymnasium.make(_ENVIRONMENT))
    bare.reset(seed=args.seed)
    mean_return, _ = evaluate_policy(model, bare, n_eval_episodes=10)
    print(
        f"{model.num_timesteps:,} steps of training: {counted.falls} falls, "
        f"{counted.interventions} interventions. Without the shield the policy's mean return is "
        f"{mean_return:.0f} of 1000."
    )


if __name__ == "__main__":
    main()

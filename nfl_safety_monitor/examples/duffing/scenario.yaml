# The Duffing oscillator of Everett et al., "Reachability Analysis of Neural Feedback Loops" (2021).
# Its equations are polynomial, so verify it with --method reach-lp-solver.
version: 1
plant:
  states: [position, velocity]
  inputs: [force]
  dt: 0.05  # s; the paper's 0.3 s is the whole horizon
  time: euler  # each equation is a rate, and the next state is x + dt·rate
  parameters:
    damping: 0.3
  equations:
    position: velocity
    velocity: force - position - position**3 - 2*damping*velocity
controller:
  file: controller.onnx  # ReLU, hidden layers [10, 5]; damps the swing
initial_set:
  box: [[2.45, 2.55], [1.45, 1.55]]
horizon: 6

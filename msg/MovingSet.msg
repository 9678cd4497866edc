# A shape in the plane that the robot's footprint must not touch, and how it may move.
# The monitor adds the footprint; do not add it here.

# Shown in the status.
string name

# The vertices in order, at the stamp, in metres. One is a point, two are a line, and more are a
# polygon, convex or not.
float64[] x
float64[] y

# Grows the shape on every side, so one vertex gives a disc.
float64 radius

# Over the ground, along the frame's axes, in m/s.
float64 velocity_x
float64 velocity_y

# After t seconds, no point is further than speed_error * t + max_acceleration * t^2 / 2 from
# where the velocity takes it. Count turning in these too.
float64 speed_error
float64 max_acceleration

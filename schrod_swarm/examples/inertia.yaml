# Robots with inertia start almost at rest, round a hill, and brake in time to stop at (1.5, 0).
# The control is their acceleration. 'schrod-swarm run inertia' flies them from odometry.
state: [x, y, vx, vy]
drift: [vx, vy, -0.2*vx, -0.2*vy]
sigma: [0, 0, 0.3, 0.3]
cost: ((x - 1.5)^2 + y^2)/4 + 2*exp(-(x^2 + y^2)/0.8)
horizon: stationary
domain: [[-2.5, 2.5], [-2, 2], [-2, 2], [-1.5, 1.5]]
start_density: exp(-((x + 2)^2/0.05 + y^2/0.8 + (vx^2 + vy^2)/0.05))
tolerance: 0.05  # the control turns sharply where passing left and right cost the same
swarm: {agents: 20, seed: 0, rate: 20, duration: 8}

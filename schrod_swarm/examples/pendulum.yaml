# Pendulums hang at theta = 0 and are to stand upright, at theta = pi. The control is a torque. It is
# so dear that they first swing the other way, to gain speed.
state: [theta, omega]
drift: [omega, -4*sin(theta) - 0.1*omega]
periodic: [theta]
sigma: [0, 0.5]
cost: 2*(1 + cos(theta))
horizon: stationary
domain: [[-pi, pi], [-5, 5]]
start_density: exp(-(theta^2 + omega^2)/0.1)
tolerance: 0.03  # the control turns sharply where swinging left and right cost the same
swarm: {agents: 40, seed: 0, rate: 50, duration: 9}

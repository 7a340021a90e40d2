state: [theta, omega]
drift: [omega, -sin(theta)]
periodic: [theta]
sigma: [0, 1]
cost: 1 + cos(theta)
horizon: stationary
domain: [[-pi, pi], [-3, 3]]
tolerance: 0.2

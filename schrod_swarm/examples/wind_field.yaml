# Drones gather at (1, 0, 1.5) in a wind along x, with standing waves that weaken with height.
state: [x, y, z]
parameters: {wind: 0.5, wave: 0.3}
potential: -wind*x + wave * sin(x) * cos(y) * (1 - tanh(z - 1))
cost: ((x-1)^2 + y^2 + 2*(z-1.5)^2) / 2
sigma: 0.2
horizon: 3
domain: [[-2, 2], [-2, 2], [0, 3]]
swarm: {agents: 40, seed: 0}

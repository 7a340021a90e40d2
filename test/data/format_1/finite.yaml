state: [x]
parameters: {Q: 0.5}
potential: x^4/4 - x^2/2
cost: Q*(x-1)^2
terminal_cost: x^2
sigma: 0.4
control_weight: 2
horizon: 1
domain: [[-1, 1]]
tolerance: 1e-2
swarm: {agents: 5, seed: 3, rate: 20}
start_density: 1 + x

# Agents in the left well must cross the barrier to reach x = 1 within a second.
state: [x]
potential: x^4/4 - x^2/2
cost: 50*(x-1)^2
terminal_cost: 50*(x-1)^2
sigma: 0.31622776601683794
control_weight: 10
horizon: 1
domain: [[-2, 2]]
swarm: {agents: 40, seed: 0, rate: 50}

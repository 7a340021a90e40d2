# The paper's 2-D example. The potential has four wells; the cost prefers two of them.
state: [x, y]
parameters: {Q: 0.1}
potential: cos(x*y)^2/2 + (x^4 + y^4)/24
cost: Q/2 * ((x-1)^2 + (y-1)^2) * ((x+1)^2 + (y+1)^2)
sigma: 0.2
control_weight: 1
horizon: 4
domain: [[-2, 2], [-2, 2]]
swarm: {agents: 40, seed: 0}

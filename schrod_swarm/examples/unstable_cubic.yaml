# The paper's 1-D example. Left alone, agents run off to infinity in finite time.
state: [x]
potential: -x^3/3
cost: 5/2 * x^2
sigma: 0.5
control_weight: 0.5
horizon: stationary
domain: [[-2, 2]]
swarm: {agents: 40, seed: 0, rate: 50, duration: 2}

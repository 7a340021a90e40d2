state: [x]
target_density: exp(-8*x^2)
sigma: 0.4
horizon: stationary
domain: [[-1, 1]]
swarm: {duration: 2}

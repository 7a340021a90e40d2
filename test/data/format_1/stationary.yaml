state: [x, y]
cost: x^2 + 2*y^2
sigma: 0.4
horizon: stationary
domain: [[-1, 1], [-1, 1]]
swarm: {duration: 3}

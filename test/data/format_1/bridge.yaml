state: [x, y]
target_density: {image: ring.png}
sigma: 0.5
horizon: 1
domain: [[-1, 1], [-1, 1]]
tolerance: 0.3
swarm: {rate: 1}

state: x
cost: density
sigma: 0.8
horizon: 0.5
domain: [-2, 2]
start_density: exp(-x^2/0.5)
target_density: exp(-(x - 0.3)^2/0.4)
tolerance: 0.05

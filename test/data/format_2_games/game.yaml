state: x
cost: x^2 + density
sigma: 0.8
horizon: 0.5
domain: [-2, 2]
start_density: exp(-x^2/0.5)
tolerance: 0.05

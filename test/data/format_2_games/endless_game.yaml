state: x
cost: x^2 + density
sigma: 0.8
horizon: stationary
domain: [-2, 2]
tolerance: 0.05

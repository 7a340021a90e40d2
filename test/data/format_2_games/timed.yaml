state: x
cost: (x - 0.4*t)^2
sigma: 0.5
horizon: 1
domain: [-1, 1]
tolerance: 0.05

state: [x]
drift: [cos(t)]
sigma: 0.5
cost: x^2
horizon: 1
domain: [[-1, 1]]
tolerance: 0.01

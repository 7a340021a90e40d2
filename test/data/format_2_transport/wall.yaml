state: [x]
drift: [0.3]
sigma: 0.5
cost: 2*(x > 0.5)
terminal_cost: x^2
horizon: 1
domain: [[-1, 1]]
tolerance: 0.2

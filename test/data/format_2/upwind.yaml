state: [x]
cost: 0.3*(-0.2 < x < 0.2)
terminal_cost: (x - 0.8)^2
sigma: 0.05
horizon: 2
domain: [[-1, 1]]

# One agent is a convoy of six robots, so it has twelve states. They keep half a metre apart
# in a line, pass a pillar on one side or the other, and park with the leader at (4, 0).
state: [x1, y1, x2, y2, x3, y3, x4, y4, x5, y5, x6, y6]
parameters: {link: 4, gap: 0.5, pillar: 6, sharp: 2.5, park: 4}
cost: >
  link*((x1 - x2 - gap)^2 + (x2 - x3 - gap)^2 + (x3 - x4 - gap)^2 + (x4 - x5 - gap)^2
    + (x5 - x6 - gap)^2 + (y1 - y2)^2 + (y2 - y3)^2 + (y3 - y4)^2 + (y4 - y5)^2 + (y5 - y6)^2)
  + pillar*(exp(-sharp*(x1^2 + y1^2)) + exp(-sharp*(x2^2 + y2^2)) + exp(-sharp*(x3^2 + y3^2))
    + exp(-sharp*(x4^2 + y4^2)) + exp(-sharp*(x5^2 + y5^2)) + exp(-sharp*(x6^2 + y6^2)))
terminal_cost: >
  park*((x1 - 4)^2 + (x2 - 3.5)^2 + (x3 - 3)^2 + (x4 - 2.5)^2 + (x5 - 2)^2 + (x6 - 1.5)^2
    + y1^2 + y2^2 + y3^2 + y4^2 + y5^2 + y6^2)
sigma: 0.12
horizon: 5
domain: [[-5, 5], [-2, 2], [-5, 5], [-2, 2], [-5, 5], [-2, 2],
         [-5, 5], [-2, 2], [-5, 5], [-2, 2], [-5, 5], [-2, 2]]
start_density: >
  exp(-50*((x1 + 1.5)^2 + (x2 + 2)^2 + (x3 + 2.5)^2 + (x4 + 3)^2 + (x5 + 3.5)^2 + (x6 + 4)^2
    + y1^2 + y2^2 + y3^2 + y4^2 + y5^2 + y6^2))
swarm: {agents: 6, seed: 0, rate: 8}

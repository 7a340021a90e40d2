# Cross a 12 m room to a dock, around a pillar, a table and a soft mat, with 3 cm of noise.
state: [x, y]
parameters: {wall: 20}
cost: >
  wall*((x + 1.5)^2 + (y + 1)^2 < 1.2^2)
  + wall*(1 < x < 2.5)*(-0.5 < y < 2)
  + 0.5*exp(-(x - 2.5)^2 - (y + 2.5)^2)
terminal_cost: (x - 4.5)^2 + (y - 2)^2
sigma: 0.03
horizon: 40
domain: [[-6, 6], [-4, 4]]
start_density: x < -3.5
swarm: {agents: 40, seed: 0}

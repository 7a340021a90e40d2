# A crowd that pays for its own density fans out to pass a pillar.
state: [x, y]
parameters: {crowding: 1}
cost: 5*exp(-(x^2 + y^2)/0.3) + crowding*density
terminal_cost: (x - 2)^2 + y^2
sigma: 0.4
horizon: 3
domain: [[-3, 3], [-2, 2]]
start_density: exp(-((x + 2)^2 + y^2)/0.2)
swarm: {agents: 400, seed: 0}

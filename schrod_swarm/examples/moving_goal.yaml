# Keep up with a goal that circles the origin, once in about 12 s. t is the mission's time.
state: [x, y]
parameters: {radius: 1.5, turn: 0.5}
cost: (x - radius*cos(turn*t))^2 + (y - radius*sin(turn*t))^2
sigma: 0.15
horizon: 10
domain: [[-2.5, 2.5], [-2.5, 2.5]]
swarm: {agents: 40, seed: 0}

# From every room of an office to the nearer of two meeting points. No formula is needed.
map: assets/office.yaml
goals: [[5.3, -3.2], [-6.2, 3.8]]
goal_radius: 0.5
clearance: 0.2
speed: 0.3
swarm: {agents: 60, seed: 0}

map: room.yaml
goals: [[0.6, 0.3]]
goal_radius: 0.2
clearance: 0.2
speed: 0.3

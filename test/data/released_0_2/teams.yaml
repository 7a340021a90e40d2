map: room.yaml
goals: [[0.6, 0.3]]
teams:
  west:
    agents: [robot_1, robot_2]
    goals: [[-0.6, -0.3]]
    goal_radius: 0.3
goal_radius: 0.2
clearance: 0.2
speed: 0.3
fence: [-1.1, 1.0, -0.8, 1.0]

# Two teams cross a warehouse through aisles that are one robot wide. Fly it with --fleet gazebo.
map: assets/warehouse.yaml
teams:
  shipping:
    agents: [robot_0, robot_1, robot_2, robot_3, robot_4, robot_5, robot_6, robot_7, robot_8, robot_9]
    goals: [[4.9, 1.7], [4.9, -1.7]]
  returns:
    agents: [robot_10, robot_11, robot_12, robot_13, robot_14, robot_15, robot_16]
    goals: [[-4.9, 0.0]]
goal_radius: 0.5
clearance: 0.2
speed: 0.4
swarm: {agents: 17}

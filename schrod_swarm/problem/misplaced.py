"""Keys that people expect in a problem file, and where each really goes."""

from collections.abc import Collection, Mapping

from schrod_swarm.errors import ProblemError, brief

_ELSEWHERE = {
    "start starts start_pose start_poses start_position start_positions initial_pose "
    "initial_poses initial_position initial_state x0": (
        "give robots' places as 'start_poses' in a fleet file, or say where simulated agents begin "
        "with 'start_density', as in 'start_density: exp(-((x - 1)^2 + (y - 1)^2)/0.1)'"
    ),
    "radius robot_radius": "give the robots' 'radius' in a fleet file; a goal's is 'goal_radius'",
    "max_speed max_turn_rate max_acceleration drive latency pose_type": (
        "it describes the robots, so put it in a fleet file"
    ),
    "goal_tolerance xy_goal_tolerance": "write 'goal_radius', in metres",
    "fleet": "give the fleet beside the problem, as in --fleet FILE or fleet:=FILE",
    "invert threshold image": "write it within the density, as in {image: logo.png, invert: true}",
    "robots num_robots num_agents n_agents": "write 'swarm: {agents: ...}'",
    "dt period": "give commands a second, which is 1 divided by it, as 'swarm: {rate: ...}'",
}
_REMEDIES = {key: remedy for keys, remedy in _ELSEWHERE.items() for key in keys.split()}


def refuse_misplaced(keys: object, swarm_keys: Collection[str]) -> None:
    entries = {str(key): keys[key] for key in keys} if isinstance(keys, Mapping) else {}
    if {"image", "resolution"} <= entries.keys():
        raise ProblemError("this is a map, not a problem; name it under 'map:' in a problem file")
    for name, value in entries.items():
        if name == "/**" or (isinstance(value, Mapping) and "ros__parameters" in value):
            raise ProblemError(
                "this is a file of ROS parameters, not a problem; give it as a fleet"
            )
        if (inner := name.removeprefix("swarm.")) in swarm_keys:
            raise ProblemError(
                f"{name}: it belongs inside 'swarm'; write 'swarm: {{{inner}: ...}}'"
            )
        if name in _REMEDIES:
            raise ProblemError(f"the key {brief(name)} is unknown here; {_REMEDIES[name]}")

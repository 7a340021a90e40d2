// What the server sends. console/swarm.py makes a Frame, and console/backdrop.py a Plan.

type Point = [number, number];

interface Robot {
  name: string;
  team: string;
  state: string;
  code: string;
  level: number;
  reason: string;
  distance_to_go: number | null;
  time_to_go: number | null;
  pose_age: number | null;
  /** Not empty for an agent with no topics of its own. */
  batch: string;
  /** x, y, z, yaw and radius. */
  pose: number[] | null;
  /** Whether the pose is only the last that was heard. */
  frozen: boolean;
}

interface Note {
  number: number;
  text: string;
  age: number;
}

interface Frame {
  namespace: string;
  mission: { state: string; time: number | null };
  planner: boolean;
  alarms: string[];
  notes: Note[];
  counts: Record<string, number>;
  robots: Robot[];
  /** It changes with the plan, and is empty while there is none. */
  plan: string;
  /** It changes with the poses. */
  moves: number;
  /** Seconds on the server's clock. */
  made: number;
}

interface Team {
  name: string;
  goals: Point[];
  radius: number;
}

interface Plan {
  axes: string[];
  domain: Point[];
  field: string;
  changes: boolean;
  map: { origin: number[]; size: Point } | null;
  fence: Point[] | null;
  teams: Team[];
}

interface Order {
  action: string;
  agent?: string;
  team?: string;
  goal?: Point;
}

interface Answer {
  success: boolean;
  message: string;
}

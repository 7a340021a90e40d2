// Which part of the world is on the screen, and the gestures that change it.

/** Pixels at the sides, and above and below, for the axes and the tools. */
const MARGINS = [32, 48];
/** Pixels that a pointer may slip, and still have clicked. */
const SLIP = 6;
/** In widths of the bounds. */
const FAR = 5;
const [LEAST_ZOOM, MOST_ZOOM] = [0.02, 200];

export class Camera {
  /** @type {Point[]} The low and high end of the world, across and up. */
  bounds = [
    [-1, 1],
    [-1, 1],
  ];
  /** Whether up is no distance, and so need not have the scale of across. */
  stretched = false;
  width = 1;
  height = 1;
  zoom = 1;
  /** @type {Point} From the middle of the bounds to that of the screen. */
  shift = [0, 0];

  /** @returns {Point} Pixels for each unit, across and up. */
  get scale() {
    const [across, up] = [this.width, this.height].map(
      (size, k) => Math.max(size - 2 * MARGINS[k], 1) / (this.bounds[k][1] - this.bounds[k][0]),
    );
    const both = Math.min(across, up) * this.zoom;
    return this.stretched ? [across * this.zoom, up] : [both, both];
  }

  /** From the world, in which y is up, to the screen. */
  get matrix() {
    const [across, up] = this.scale;
    const [x, y] = this.bounds.map(([low, high], k) => (low + high) / 2 + this.shift[k]);
    const [left, top] = [this.width / 2 - x * across, this.height / 2 + y * up];
    return new DOMMatrix([across, 0, 0, -up, left, top]);
  }

  /** @returns {(point: number[]) => Point} */
  get toScreen() {
    const { a, d, e, f } = this.matrix;
    return ([x, y]) => [a * x + e, d * y + f];
  }

  /**
   * @param {Point} pixel
   * @returns {Point}
   */
  toWorld([x, y]) {
    const { a, d, e, f } = this.matrix;
    return [(x - e) / a, (y - f) / d];
  }

  /** @param {Point[]} points Those to show beside the bounds, unless they have run far away. */
  fit(points = []) {
    const near = points.filter((point) =>
      this.bounds.every(([a, b], k) => Math.abs(point[k] - (a + b) / 2) < FAR * (b - a)),
    );
    const box = this.bounds.map((ends, k) => [...ends, ...near.map((point) => point[k])]);
    const [low, high] = [Math.min, Math.max].map((end) => box.map((all) => end(...all)));
    const [across, up] = this.bounds.map(([a, b], k) => ({
      shift: (low[k] + high[k] - a - b) / 2,
      zoom: (b - a) / (high[k] - low[k]),
    }));
    this.zoom = Math.min(across.zoom, up.zoom);
    this.shift = [across.shift, up.shift];
  }

  /**
   * Zoom by a factor, and bring what was at one pixel to another.
   * @param {number} factor
   * @param {Point} from
   * @param {Point} to
   */
  move(factor, from = [this.width / 2, this.height / 2], to = from) {
    const before = this.toWorld(from);
    this.zoom = Math.min(Math.max(this.zoom * factor, LEAST_ZOOM), MOST_ZOOM);
    const after = this.toWorld(to);
    this.shift[0] += before[0] - after[0];
    if (!this.stretched) this.shift[1] += before[1] - after[1];
  }
}

/**
 * Drag to pan, and pinch or turn the wheel to zoom. A press that does neither is a click.
 * @param {HTMLElement} surface
 * @param {Camera} camera
 * @param {() => void} onMove
 * @param {(pixel: Point) => void} onClick
 */
export function followGestures(surface, camera, onMove, onClick) {
  /** @type {Map<number, Point>} */
  const pointers = new Map();
  let dragged = false;
  /** @type {(event: MouseEvent) => Point} */
  const place = (event) => [event.offsetX, event.offsetY];
  /** @type {(a: Point, b: Point) => number} */
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, place(event));
    dragged = pointers.size > 1;
  });
  surface.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), place(event)];
    if (!from || (!dragged && apart(from, to) < SLIP)) return;
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) camera.move(apart(to, other) / Math.max(apart(from, other), 1), other);
    else camera.move(1, from, to);
    pointers.set(event.pointerId, to);
    dragged = true;
    onMove();
  });
  surface.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && !dragged) onClick(place(event));
  });
  surface.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  surface.addEventListener("wheel", (event) => {
    event.preventDefault();
    const pixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    camera.move(Math.exp(-0.002 * event.deltaY * pixels), place(event));
    onMove();
  });
}

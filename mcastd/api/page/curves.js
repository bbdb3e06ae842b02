// The shape of a link on the screen: straight, or bowed to keep clear of a parallel one.

const fixed = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;

export class Curve {
  /** From `a` to `b`, bowed by `bow` pixels and moved sideways by `shift`. */
  constructor(a, b, bow = 0, shift = 0) {
    this.length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
    this.along = { x: (b.x - a.x) / this.length, y: (b.y - a.y) / this.length };
    const aside = ({ x, y }, by) => ({ x: x - this.along.y * by, y: y + this.along.x * by });
    this.points = [aside(a, shift), aside({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 }, shift + 2 * bow), aside(b, shift)];
  }

  get path() {
    const [a, control, b] = this.points.map(fixed);
    return `M${a}Q${control} ${b}`;
  }

  at(t) {
    const [a, control, b] = this.points;
    const mix = (key) => (1 - t) ** 2 * a[key] + 2 * t * (1 - t) * control[key] + t ** 2 * b[key];
    return { x: mix("x"), y: mix("y") };
  }

  /** A chevron that points to `b`, or if not `forward`, to `a`. */
  arrow(forward, size) {
    const tip = this.at(forward ? 0.62 : 0.38);
    const [x, y] = [this.along.x, this.along.y].map((part) => part * (forward ? size : -size));
    const wing = (side) => fixed({ x: tip.x - x - side * y * 0.75, y: tip.y - y + side * x * 0.75 });
    return `M${wing(1)}L${fixed(tip)}L${wing(-1)}`;
  }

  distanceTo(point) {
    const [a] = this.points;
    const t = ((point.x - a.x) * this.along.x + (point.y - a.y) * this.along.y) / this.length;
    const nearest = this.at(Math.max(0, Math.min(1, t)));
    return Math.hypot(point.x - nearest.x, point.y - nearest.y);
  }
}

// Stress majorization from a start by classical scaling, in units of one hop.

const WORK = 12_000_000; // pairs that may be visited
const LEAST_GAP = 0.62; // grows with the fabric, whose dense parts would otherwise be knots
const MOST_GAP = 0.95;

export function stressLayout(neighbours, aspect) {
  const size = neighbours.length;
  const hops = distances(neighbours);
  const [xs, ys] = principalAxes(hops);
  const rounds = Math.max(3, Math.min(300, Math.floor(WORK / size ** 2)));
  for (let round = 0; round < rounds && size > 1; round++) {
    for (let i = 0; i < size; i++) {
      let [x, y, total] = [0, 0, 0];
      for (let j = 0; j < size; j++) {
        if (j === i) continue;
        const dx = xs[i] - xs[j], dy = ys[i] - ys[j], wanted = hops[i][j];
        const stretch = wanted / (Math.sqrt(dx * dx + dy * dy) || 1e-9), weight = 1 / (wanted * wanted);
        x += weight * (xs[j] + dx * stretch);
        y += weight * (ys[j] + dy * stretch);
        total += weight;
      }
      xs[i] = x / total;
      ys[i] = y / total;
    }
  }
  const places = fill(xs, ys, aspect);
  const gap = Math.min(MOST_GAP, LEAST_GAP + size / 500);
  for (let round = 0; round < rounds / 5; round++) separate(places, gap);
  return places;
}

/** Turned so as to be largest on a screen of this shape, and then stretched a little towards it. */
function fill(xs, ys, aspect) {
  const span = (values) => Math.max(...values) - Math.min(...values) || 1;
  const turns = Array.from({ length: 24 }, (_, step) => {
    const [cos, sin] = [Math.cos, Math.sin].map((of) => of((step * Math.PI) / 24));
    const [across, down] = [xs.map((x, i) => x * cos - ys[i] * sin), xs.map((x, i) => x * sin + ys[i] * cos)];
    return { across, down, need: Math.max(span(across) / aspect, span(down)) };
  });
  const { across, down } = turns.reduce((best, turn) => (turn.need < best.need ? turn : best));
  const widen = xs.length < 20 ? 1 : Math.max(0.8, Math.min(1.3, (aspect * span(down)) / span(across)));
  return Array.from(across, (x, i) => ({ x: x * widen, y: down[i] }));
}

/** Switches with no path between them count as a little further apart than any others. */
function distances(neighbours) {
  let longest = 1;
  const hops = neighbours.map((_, start) => {
    const row = new Float32Array(neighbours.length).fill(-1);
    const queue = [start];
    row[start] = 0;
    for (const node of queue) {
      longest = Math.max(longest, row[node]);
      for (const next of neighbours[node]) {
        if (row[next] >= 0) continue;
        row[next] = row[node] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  return hops.map((row) => row.map((value) => (value < 0 ? 0.7 * longest + 1 : value)));
}

/** The two leading eigenvectors of the centred squared distances, by power iteration. */
function principalAxes(hops) {
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const centred = (vector) => {
    const mean = vector.reduce((sum, value) => sum + value, 0) / vector.length;
    return vector.map((value) => value - mean);
  };
  const axes = [];
  for (const seed of [1.7, 2.9]) {
    let vector = centred(hops.map((_, i) => Math.sin(seed * (i + 1) ** 2)));
    let length = 0;
    for (let round = 0; round < Math.min(40, 2 + WORK / 4 / hops.length ** 2); round++) {
      vector = centred(hops.map((row) => -0.5 * row.reduce((sum, d, j) => sum + d * d * vector[j], 0)));
      for (const { unit } of axes) {
        const along = dot(unit, vector);
        vector = vector.map((value, i) => value - along * unit[i]);
      }
      length = Math.sqrt(dot(vector, vector));
      vector = vector.map((value) => value / (length || 1));
    }
    axes.push({ unit: vector, scale: Math.sqrt(length) });
  }
  // The nudge parts switches that have the same neighbours.
  return axes.map(({ unit, scale }, axis) => Float64Array.from(unit, (value, i) => value * scale + 0.01 * Math.sin(i * (axis + 2.3))));
}

function separate(places, least) {
  for (let i = 0; i < places.length; i++) {
    for (let j = 0; j < i; j++) {
      const p = places[i], q = places[j], dx = p.x - q.x, dy = p.y - q.y, gap = Math.sqrt(dx * dx + dy * dy);
      if (gap >= least || !gap) continue;
      const push = (least - gap) / gap / 2;
      p.x += dx * push;
      p.y += dy * push;
      q.x -= dx * push;
      q.y -= dy * push;
    }
  }
}

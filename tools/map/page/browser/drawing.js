/* global window, ResizeObserver */

/** Paints the nodes on the canvas, and keeps track of what part of the map is in view. */
export function createDrawing(canvas, nodes) {
  const MARGIN = 36;
  const MAX_SCALE = 12;
  const MAX_FITTED_SCALE = 2.5;
  const PICK_SLACK = 10;
  const MAX_LABELS = 30;
  const LABEL_HEIGHT = 16;

  const context = canvas.getContext('2d');
  /** The point of the map that is in the middle, and the pixels to one of its units. */
  let view = { x: 0, y: 0, scale: 1 };
  let [width, height] = [canvas.clientWidth, canvas.clientHeight];
  let highlighted = null;
  let chosen;
  let hovered;
  let isPaintDue = false;
  let isFitted = true;

  const onScreen = ({ x, y }) => ({
    x: (x - view.x) * view.scale + width / 2,
    y: (y - view.y) * view.scale + height / 2,
  });

  function radiusOf({ neighbours }) {
    const size = Math.min(12, 2.6 + 0.9 * Math.sqrt(neighbours.length));
    return Math.max(1, size * Math.sqrt(view.scale));
  }

  function isInView(node) {
    const { x, y } = onScreen(node);
    return x >= 0 && x <= width && y >= 0 && y <= height;
  }

  function viewOf(some) {
    if (some.length === 0) return view;
    const extentOf = (axis) => {
      const least = some.reduce((least, node) => Math.min(least, node[axis]), Infinity);
      const most = some.reduce((most, node) => Math.max(most, node[axis]), -Infinity);
      return { middle: (least + most) / 2, length: most - least };
    };
    const [across, down] = [extentOf('x'), extentOf('y')];
    const room = (pixels) => Math.max(MARGIN, pixels - 2 * MARGIN);
    const scale = Math.min(
      MAX_FITTED_SCALE,
      room(width) / across.length,
      room(height) / down.length,
    );
    return { x: across.middle, y: down.middle, scale };
  }

  function setView(next) {
    view = next;
    isFitted = false;
    paintSoon();
  }

  function fit() {
    setView(viewOf(nodes));
    isFitted = true;
  }

  function zoom(factor, fixed = { x: width / 2, y: height / 2 }) {
    const scale = Math.min(MAX_SCALE, Math.max(viewOf(nodes).scale / 2, view.scale * factor));
    const shift = 1 / view.scale - 1 / scale;
    const x = view.x + (fixed.x - width / 2) * shift;
    const y = view.y + (fixed.y - height / 2) * shift;
    setView({ x, y, scale });
  }

  function nodeAt(point) {
    let nearest = { node: undefined, gap: PICK_SLACK };
    for (const node of nodes) {
      const { x, y } = onScreen(node);
      const gap = Math.hypot(x - point.x, y - point.y) - radiusOf(node);
      if (gap < nearest.gap) nearest = { node, gap };
    }
    return nearest.node;
  }

  function paintSoon() {
    if (!isPaintDue) window.requestAnimationFrame(paint);
    isPaintDue = true;
  }

  function paint() {
    isPaintDue = false;
    const style = window.getComputedStyle(canvas);
    const names = ['paper', 'ink', 'link', 'node', 'weak'];
    const colours = Object.fromEntries(
      names.map((name) => [name, style.getPropertyValue(`--${name}`)]),
    );
    // Setting the size also clears it.
    canvas.width = width * window.devicePixelRatio;
    canvas.height = height * window.devicePixelRatio;
    context.scale(window.devicePixelRatio, window.devicePixelRatio);

    context.globalAlpha = highlighted ? 0.2 : 0.55;
    context.strokeStyle = colours.link;
    for (const node of nodes) {
      const notYetPainted = node.neighbours.filter(({ id }) => id > node.id);
      paintLinks(node, notYetPainted);
    }
    context.globalAlpha = highlighted ? 0.25 : 1;
    paintNodes(nodes, colours);

    context.globalAlpha = 1;
    context.strokeStyle = colours.ink;
    if (chosen) paintLinks(chosen, chosen.neighbours);
    paintNodes(highlighted ?? [], colours);

    const marked = [hovered, chosen].filter(Boolean);
    for (const node of marked) paintRing(node, colours);
    const candidates = (highlighted ?? nodes).filter(isInView);
    paintLabels([...marked, ...(candidates.length <= MAX_LABELS ? candidates : [])], colours);
  }

  function paintLinks(node, neighbours) {
    const from = onScreen(node);
    for (const to of neighbours.map(onScreen)) {
      context.beginPath();
      context.moveTo(from.x, from.y);
      context.lineTo(to.x, to.y);
      context.stroke();
    }
  }

  function traceCircle(node, radius) {
    const { x, y } = onScreen(node);
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
  }

  function paintNodes(some, colours) {
    context.strokeStyle = colours.paper;
    for (const node of some.filter(isInView)) {
      context.fillStyle = node.cutsOff > 0 ? colours.weak : colours.node;
      traceCircle(node, radiusOf(node));
      context.stroke();
      context.fill();
    }
  }

  function paintRing(node, colours) {
    context.strokeStyle = colours.ink;
    context.lineWidth = 2;
    traceCircle(node, radiusOf(node) + 3);
    context.stroke();
  }

  /** Where two would overlap, the earlier wins. An address is known by its last group. */
  function paintLabels(some, colours) {
    context.font = '12px ui-monospace, monospace';
    context.textAlign = 'center';
    context.lineJoin = 'round';
    context.lineWidth = 4;
    context.strokeStyle = colours.paper;
    context.fillStyle = colours.ink;
    const placed = [];
    for (const node of some) {
      const text = node === hovered ? node.id : node.id.replace(/^.*:(?=.)/, '');
      const { x, y: middle } = onScreen(node);
      const y = middle - radiusOf(node) - LABEL_HEIGHT / 2;
      const reach = context.measureText(text).width / 2 + 2;
      const overlaps = (other) =>
        Math.abs(other.x - x) < other.reach + reach && Math.abs(other.y - y) < LABEL_HEIGHT;
      if (placed.some(overlaps)) continue;
      placed.push({ x, y, reach });
      context.strokeText(text, x, y);
      context.fillText(text, x, y);
    }
  }

  new ResizeObserver(() => {
    [width, height] = [canvas.clientWidth, canvas.clientHeight];
    if (isFitted) fit();
    else paintSoon();
  }).observe(canvas);
  window.matchMedia('(prefers-color-scheme: dark)').addEventListener('change', paintSoon);

  return {
    fit,
    zoom,
    nodeAt,
    frame: (some) => setView(viewOf(some)),
    pan(right, down) {
      setView({ ...view, x: view.x - right / view.scale, y: view.y - down / view.scale });
    },
    /** Fades all others, or none if `some` is null. The links of `centre` stand out. */
    highlight(some, centre) {
      highlighted = some;
      chosen = centre;
      paintSoon();
    },
    hover(node) {
      if (node === hovered) return;
      hovered = node;
      canvas.style.cursor = node ? 'pointer' : '';
      paintSoon();
    },
  };
}

/* global document */

/** Lets mouse, fingers and keys move the drawing and choose a node. */
export function attachControls(canvas, drawing, choose) {
  const ZOOM_STEP = 1.5;
  const PAN_STEP = 60;
  /** A press that travels fewer pixels than this is a click. */
  const CLICK_SLACK = 6;
  const WHEEL_PIXELS_PER_DOUBLING = 300;
  const WHEEL_PIXELS_PER_LINE = 30;

  const pressed = new Map();
  let travelled = 0;

  const pointOf = (event) => ({ x: event.offsetX, y: event.offsetY });
  const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

  canvas.addEventListener('pointerdown', (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    travelled = pressed.size === 0 ? 0 : Infinity;
    pressed.set(event.pointerId, pointOf(event));
  });

  canvas.addEventListener('pointermove', (event) => {
    const from = pressed.get(event.pointerId);
    const to = pointOf(event);
    if (!from) return drawing.hover(drawing.nodeAt(to));

    const otherFinger = [...pressed.values()].find((point) => point !== from);
    if (!otherFinger) drawing.pan(to.x - from.x, to.y - from.y);
    else {
      drawing.zoom(
        (distance(to, otherFinger) + 1) / (distance(from, otherFinger) + 1),
        otherFinger,
      );
    }
    travelled += distance(from, to);
    pressed.set(event.pointerId, to);
  });

  canvas.addEventListener('pointerup', (event) => {
    const wasPressed = pressed.delete(event.pointerId);
    if (wasPressed && travelled < CLICK_SLACK) choose(drawing.nodeAt(pointOf(event)));
  });
  canvas.addEventListener('pointercancel', (event) => pressed.delete(event.pointerId));
  canvas.addEventListener('pointerleave', () => drawing.hover(undefined));

  canvas.addEventListener('wheel', (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === 0 ? 1 : WHEEL_PIXELS_PER_LINE);
    drawing.zoom(2 ** (-pixels / WHEEL_PIXELS_PER_DOUBLING), pointOf(event));
  });

  const actions = {
    ArrowLeft: () => drawing.pan(PAN_STEP, 0),
    ArrowRight: () => drawing.pan(-PAN_STEP, 0),
    ArrowUp: () => drawing.pan(0, PAN_STEP),
    ArrowDown: () => drawing.pan(0, -PAN_STEP),
    '+': () => drawing.zoom(ZOOM_STEP),
    '=': () => drawing.zoom(ZOOM_STEP),
    '-': () => drawing.zoom(1 / ZOOM_STEP),
    0: () => drawing.fit(),
  };
  canvas.addEventListener('keydown', (event) => {
    const isBrowsersKey = event.ctrlKey || event.metaKey || event.altKey;
    if (isBrowsersKey || !Object.hasOwn(actions, event.key)) return;
    event.preventDefault();
    actions[event.key]();
  });
  document.getElementById('zoom-in').addEventListener('click', actions['+']);
  document.getElementById('zoom-out').addEventListener('click', actions['-']);
  document.getElementById('fit').addEventListener('click', actions[0]);
}

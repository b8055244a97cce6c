/** docs/routing.md explains how the parts work together. */
import { Alarm, Emitter, definePlugin } from '../../core/index.ts';
import { serveAdvice } from './advice.ts';
import { Flows } from './flows.ts';
import { Locators } from './locators.ts';
import { gatherCommand, manifest, sizeCommand, type SizeReport } from './manifest.ts';
import { Neighbourhood, type Context } from './neighbourhood.ts';
import { Publisher } from './publisher.ts';
import { Survey, serveLinks } from './survey.ts';

const SHIFT = { ratio: 1.2, restMs: 500 };

export const routing = definePlugin(manifest, (context) => {
  const around = new Neighbourhood(context);
  const locators = new Locators(context, around);
  const { port } = new Flows(context, around, locators);
  new Publisher(context, around);
  serveAdvice(context, around);
  serveLinks(context, around);

  port.setLeaf(context.options.leaf);
  context.onReconfigure((settings) => {
    port.setLeaf(settings.options.leaf);
    around.configure(settings);
  });

  const { table } = around;
  context.provide('router', () => ({}));
  context.provide('costs', (user) => ({
    set: (address, cost) => void user.defer(around.setCost(address, cost)),
  }));
  const shifted = watchSize(context, around);
  context.provide('size', (user) => ({
    estimate: () => table.networkSize,
    onShift: (listener) => shifted.on(user, listener),
  }));
  context.handle(sizeCommand, () => reportSize(around, locators));
  context.handle(gatherCommand, ({ timeout }, { scope }) =>
    new Survey(context, around, scope).gather(timeout * 1000),
  );
  context.describe(
    () => `${table.isLeaf ? 'a leaf' : 'a relay'} in a network of about ${table.networkSize}`,
  );
});

function watchSize({ scope }: Context, { table, rebuilt }: Neighbourhood): Emitter<[]> {
  const shifted = new Emitter<[]>();
  const rest = new Alarm(scope, () => shifted.emit());
  let last = 1;
  rebuilt.on(scope, () => {
    const size = table.networkSize;
    if (Math.max(size, last) < SHIFT.ratio * Math.min(size, last)) return;
    last = size;
    rest.set(SHIFT.restMs);
  });
  return shifted;
}

function reportSize({ table, graph, ownLinks }: Neighbourhood, { owners }: Locators): SizeReport {
  const knownByLocatorOnly = owners.filter(({ key }) => !graph.find(key)).length;
  return {
    size: table.networkSize,
    exact: table.knowsAll,
    landmarks: table.landmarks.length + Number(table.isLandmark),
    isLandmark: table.isLandmark,
    knownNodes: graph.size - 1 - ownLinks.length + knownByLocatorOnly,
    locators: owners.length,
  };
}

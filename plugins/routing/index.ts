/** docs/routing.md explains how the parts work together. */
import { Timer, Emitter, definePlugin } from '../../core/index.ts';
import { servePathQueries } from './path-query.ts';
import { Flows } from './flows.ts';
import { Locators } from './locators.ts';
import { gatherCommand, manifest, sizeCommand, type SizeReport } from './manifest.ts';
import { Rib } from './rib.ts';
import { LocatorPublisher } from './publisher.ts';
import { TopologyCrawler, serveLinks } from './crawler.ts';

/** A change of the size estimate by `ratio` is reported once none follows for `debounceMs`. */
const SHIFT = { ratio: 1.2, debounceMs: 500 };

export const routing = definePlugin(manifest, (context) => {
  const rib = new Rib(context);
  const locators = new Locators(rib);
  const { port } = new Flows(rib, locators);
  new LocatorPublisher(rib);
  servePathQueries(rib);
  serveLinks(rib);

  port.setLeaf(context.options.leaf);
  context.onReconfigure((settings) => {
    port.setLeaf(settings.options.leaf);
    rib.configure(settings);
  });

  const { table } = rib;
  context.provide('router', () => ({}));
  context.provide('costs', (user) => ({
    set: (address, cost) => void user.defer(rib.setCost(address, cost)),
  }));
  const shifted = watchSize(rib);
  context.provide('size', (user) => ({
    estimate: () => table.networkSize,
    onShift: (listener) => shifted.on(user, listener),
  }));
  context.handle(sizeCommand, () => reportSize(rib, locators));
  context.handle(gatherCommand, ({ timeout }, { scope }) =>
    new TopologyCrawler(rib, scope).gather(timeout * 1000),
  );
  context.describe(
    () => `${table.isLeaf ? 'a leaf' : 'a relay'} in a network of about ${table.networkSize}`,
  );
});

function watchSize({ context: { scope }, table, rebuilt }: Rib): Emitter<[]> {
  const shifted = new Emitter<[]>();
  const debounce = new Timer(scope, () => shifted.emit());
  let last = 1;
  rebuilt.on(scope, () => {
    const size = table.networkSize;
    if (Math.max(size, last) < SHIFT.ratio * Math.min(size, last)) return;
    last = size;
    debounce.set(SHIFT.debounceMs);
  });
  return shifted;
}

function reportSize({ table, graph, ownLinks }: Rib, { owners }: Locators): SizeReport {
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

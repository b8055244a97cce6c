/** Routing between real daemons. */
import { setTimeout as sleep } from 'node:timers/promises';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { traceCommand } from '../../core/index.ts';
import { Random } from '../../targets/sim/random.ts';
import { blackHole } from '../../tools/bench/healing.ts';
import { distancesFrom } from '../../tools/map/graph/graph.ts';
import {
  eventually,
  inLab,
  inNamespaces,
  json,
  onLoopback,
  startAll,
  startIperf,
  untilReaches,
} from '../support/lab.js';
import { needingRoot } from '../support/needs.js';

needingRoot(test)(
  'on a ring whose link in use is black-holed, pings return and a TCP stream survives',
  inLab(async (lab) => {
    const [a, left, c, right] = inNamespaces(lab, 4);
    const devices = new Map([left, right].map((relay) => [relay, relay.cableTo(c)[0].device]));
    a.cableTo(left);
    a.cableTo(right);
    await startAll([a, left, c, right]);
    await untilReaches(a, c);
    const { report } = await startIperf(a, c, '--time=8', '--bitrate=20M');
    await sleep(1000);

    const [first] = (await json(a, 'trace', c.address)).hops;
    const [used, other] = first === left.address ? [left, right] : [right, left];
    await Promise.all([used, c].map((router) => blackHole(router.place, devices.get(used))));
    await eventually('pings', () => a.place.output('ping', '-nc1', '-W0.2', c.address));
    assert.equal((await json(a, 'trace', c.address)).hops, [other.address, c.address]);
    assert.ok((await report).intervals.at(-1).sum.bytes > 1e6);
  }),
);

test(
  'thirty daemons on a random graph all reach each other by shortest routes, and map it',
  inLab(async (lab) => {
    const random = new Random(30);
    const routers = await onLoopback(lab, 30);
    const graph = routers.map(() => []);
    for (let a = 1; a < routers.length; a++) {
      for (const b of new Set([random.below(a), random.below(a)].slice(0, 1 + (a % 2)))) {
        routers[a].dial(routers[b]);
        graph[a].push(b);
        graph[b].push(a);
      }
    }
    for (const router of routers) await router.start();

    for (const [a, from] of routers.entries()) {
      const distances = distancesFrom(graph, a);
      for (const [b, to] of routers.entries()) {
        const isShortest = async () => {
          const { details } = await from.call(traceCommand, { address: to.address });
          return (
            details.length === distances[b] &&
            details.every(({ rttMs, cost }) => rttMs > 0 && cost >= 20)
          );
        };
        await eventually(`a shortest route from ${a} to ${b}`, isShortest, 60_000);
      }
    }
    const { nodes, edges, created } = await json(routers[29], 'map');
    assert.equal([nodes.length, edges.length], [30, graph.flat().length / 2]);
    assert.ok(Math.abs(created - Date.now() / 1000) < 60);
    assert.is((await json(routers[0], 'size')).size, 30);
  }),
);

test.run();

/** The memory of a daemon that takes the place of the best-connected node of Freifunk Leipzig. */
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { identityOf, pingCommand, statusCommand, type NodeId } from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { Lab, eventually } from '../lab/lab.ts';
import type { LabRouter } from '../lab/router.ts';
import { readGraphFile } from '../map/graph/graph-file.ts';
import { adjacencyOf } from '../map/graph/graph.ts';
import { section } from '../sim/section.ts';
import { newSecret, peerSection, startCrowd } from './crowd.ts';
import { maxMemoryMib, type Figure } from './probes.ts';
import { routersIn, type Build } from './tunnels.ts';

const GRAPH = new URL('../../../shared/data/topologies/freifunk-leipzig.json', import.meta.url);
const FIRST_PORT = 10_000;
const SETTLE_MS = 60_000;
const GIVE_UP_MS = 900_000;

export function measureLeipzig(build: Build): Promise<Figure[]> {
  const graph = adjacencyOf(readGraphFile(fileURLToPath(GRAPH)));
  const degree = Math.max(...graph.map(({ length }) => length));
  const place = graph.findIndex(({ length }) => length === degree);
  const secrets = graph.map(newSecret);
  const ids = secrets.map((secret) => identityOf(engineCrypto, Buffer.from(secret, 'hex')).id);
  const others = [...graph.keys()].filter((node) => node !== place);

  return Lab.with(async (lab) => {
    const [router] = routersIn(lab, 1, build);
    const crowdHost = lab.addNamespace();
    const [{ ipv4 }] = lab.cable(router.place, crowdHost);
    const configOf = (node: number): string[] => [
      section('plugin', 'udp', { listen: [`0.0.0.0:${FIRST_PORT + node}`] }),
      ...graph[node].map((neighbour) => {
        if (neighbour === place) return peerSection(router, ipv4);
        // A node dials those that started before it.
        const address = neighbour < node ? [`udp://127.0.0.1:${FIRST_PORT + neighbour}`] : [];
        return section('peer', null, { public_key: ids[neighbour].publicKey, address });
      }),
    ];
    const members = others.map((node) => ({ secret: secrets[node], config: configOf(node) }));
    const crowd = startCrowd(lab, crowdHost, { members, startsOneByOne: false });
    const hasEnded = (): boolean => crowd.child.exitCode !== null;
    await eventually('the other nodes', () => hasEnded() || crowd.stdout, GIVE_UP_MS);
    if (hasEnded()) throw new Error(`the other nodes ended: ${crowd.stderr}`);
    await router.start();
    const areAllUp = async (): Promise<boolean> =>
      (await sleep(1000, router.call(statusCommand))).peersUp === degree;
    await eventually(`${degree} peers`, areAllUp, GIVE_UP_MS);
    await sleep(SETTLE_MS);

    const daemons = [router.daemon!];
    const settledMib = maxMemoryMib(daemons, 'VmRSS');
    for (const node of others) await untilAnswers(router, ids[node]);
    const { peersUp, sessions } = await router.call(statusCommand);
    return [
      [`${build.name}, Leipzig, peers up of ${degree}`, peersUp],
      [`${build.name}, Leipzig, MiB`, settledMib],
      [`${build.name}, Leipzig, sessions after a ping to all ${others.length} others`, sessions],
      [`${build.name}, Leipzig, MiB at peak`, maxMemoryMib(daemons, 'VmHWM')],
    ];
  });
}

function untilAnswers(router: LabRouter, { address }: NodeId): Promise<boolean> {
  const answers = async (): Promise<boolean> =>
    (await router.call(pingCommand, { address, count: 1 })).received === 1;
  return eventually(`an answer from ${address}`, answers, 60_000);
}

/** Small simulated networks with real cryptography. */
import * as assert from 'uvu/assert';
import { Packet, generateSecret, peersCommand, pingCommand } from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { Random } from '../../targets/sim/random.ts';
import { World } from '../../targets/sim/world.ts';
import { SimNode, section } from '../../tools/sim/sim-node.ts';
import { Simulation } from '../../tools/sim/simulation.ts';
import { readTopology } from '../../tools/sim/topology.ts';

export { section };

const TEST_PROTOCOL = 200;
const secrets = [];

/** Finding a key takes a while, so all tests share them. */
export function secretOf(index) {
  const random = new Random(1000 + index);
  return (secrets[index] ??= generateSecret({
    crypto: engineCrypto,
    randomBytes: (n) => random.bytes(n),
  }));
}

export class Net {
  constructor(count, edges = [], seed = 1) {
    this.world = new World(seed, engineCrypto);
    this.nodes = Array.from(
      { length: count },
      (_, i) => new SimNode(this.world, `10.0.0.${i + 1}`, secretOf(i)),
    );
    for (const [from, to] of edges) this.nodes[from].dial(this.nodes[to]);
  }

  static line(count) {
    return new Net(
      count,
      Array.from({ length: count - 1 }, (_, i) => [i, i + 1]),
    );
  }

  static ring(count) {
    return new Net(
      count,
      Array.from({ length: count }, (_, i) => [i, (i + 1) % count]),
    );
  }

  /** The DHT opens sessions by itself, which some tests must not have. */
  withoutDht() {
    const off = ['dht', 'regex'].map((name) => section('plugin', name, { enabled: '0' }));
    for (const node of this.nodes) node.sections.push(...off);
    return this;
  }

  async boot(settleMs = 1000) {
    for (const node of this.nodes) await node.boot();
    await this.advance(settleMs);
    return this;
  }

  /** Lets time pass, and fails if any node met a bug meanwhile. */
  async advance(ms) {
    await this.world.clock.advance(ms);
    for (const node of this.nodes.filter(({ isRunning }) => isRunning)) {
      assert.is(node.counter('kernel.internal_errors'), 0, logOf(node));
    }
  }

  /** Virtual milliseconds until the condition holds. */
  async timeUntil(condition, limitMs = 60_000) {
    for (let elapsed = 0; elapsed <= limitMs; elapsed += 10) {
      if (condition()) return elapsed;
      await this.advance(10);
    }
    assert.unreachable(`still false after ${limitMs} ms: ${condition}`);
  }

  setLink(a, b, conditions) {
    this.world.setConditions(a.ip, b.ip, conditions);
    this.world.setConditions(b.ip, a.ip, conditions);
  }

  /** Records every datagram from now on. */
  capture() {
    const captured = [];
    this.world.tap = ({ packets, ...ends }) =>
      captured.push(...packets.map((packet) => ({ ...ends, bytes: packet.view().slice() })));
    return captured;
  }

  inject(to, bytes, fromIp = '10.9.9.9', fromPort = 999) {
    this.world.deliver({
      fromIp,
      fromPort,
      toIp: to.ip,
      toPort: 7441,
      packets: [Packet.of(bytes)],
    });
  }

  /** Sends a numbered packet at every interval, until stopped. */
  stream(from, to, intervalMs = 20) {
    const { clock } = this.world;
    const receiving = to.node.runtime.scope.child();
    const sending = from.node.runtime.scope.child();
    const stream = { sent: 0, arrivals: [], stop: () => sending.close() };
    to.node.mesh.handle(receiving, TEST_PROTOCOL, {
      onPackets: (packets) => packets.forEach(() => stream.arrivals.push(clock.now())),
    });
    sending.every(intervalMs, () => {
      stream.sent++;
      from.node.mesh.send(to.address, TEST_PROTOCOL, [Packet.allocate(500)]);
    });
    stream.longestGap = () => {
      const times = [...stream.arrivals, clock.now()];
      return times.length < 2
        ? Infinity
        : Math.max(...times.slice(1).map((time, i) => time - times[i]));
    };
    return stream;
  }
}

export const logOf = ({ node }) => node.runtime.log.recent.map(({ message }) => message).join('\n');
export const isLinked = (a, b) => a.node.links.to(b.address) !== undefined;
export const peerOf = async (a, b) =>
  (await a.run(peersCommand)).find(({ address }) => address === b.address);
export const reaches = async (a, b) =>
  (await a.run(pingCommand, { address: b.address, count: 1 })).received === 1;
export const hopsOf = (a, b) => a.node.mesh.routeTo(b.address)?.map(({ node }) => node.address);

/** The error that a promise rejects with. */
export function rejection(promise) {
  return promise.then(
    () => assert.unreachable('it should have failed'),
    (error) => error,
  );
}

/** A larger network, with stand-ins for the cryptography. `shape` is as for `weft sim`. */
export function bigNet(shape, seed = 1) {
  const { world, nodes, topology } = new Simulation(readTopology(shape, new Random(seed)), seed);
  return Object.assign(new Net(0), { world, nodes, topology });
}

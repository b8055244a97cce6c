/**
 * A real node among scripted ones, with or without the forwarder. Its randomness is seeded and its
 * clock stands still, so that the same input always gives the same output.
 */
import { createHash } from 'node:crypto';
import { WeftNode, checkConfig, keepIf, parseUci } from '../../../core/index.ts';
import { exit } from '../../../plugins/exit/index.ts';
import { tun } from '../../../plugins/tun/index.ts';
import { udp } from '../../../plugins/udp/index.ts';
import { NativeForwarder } from '../../../targets/linux/devices/forwarder.ts';
import { nodePlatform } from '../../../targets/node/platform.ts';
import { VirtualClock } from '../../../targets/sim/clock.ts';
import { Random } from '../../../targets/sim/random.ts';
import { virtioHeader } from '../device-packets.js';
import { secretOf, section } from '../net.js';
import { FarNode, Neighbour } from './peers.js';
import { TunStandIn, withStandIns } from './tun.js';
import { Wire } from './wire.js';

const PORT = 7441;
const PLUGINS = [udp, tun, exit];
const MARKER = Buffer.from('\0the end of a step');
const MARKER_FRAME = Buffer.concat([virtioHeader({}), MARKER]);
const SHOWN_BYTES = 96;
const FIRST_LONG_PORT = 128;
const TODAY = { aes: true, headers: true, ecn: true };

const NEIGHBOURS = {
  near: TODAY,
  next: TODAY,
  old: { version: 1 },
  /** It wants full hop encryption, and cannot read ECN. */
  wary: { aes: false, headers: false, ecn: false },
  narrow: { ...TODAY, mtu: 1100 },
  /** Its port takes a long label. */
  high: TODAY,
};

const FAR_NODES = {
  far: { via: 'near', ports: [9] },
  /** Its headers are too long for a header-only frame. */
  distant: { via: 'next', ports: Array(56).fill(300) },
  beyondOld: { via: 'old', ports: [9, 700] },
  beyondNarrow: { via: 'narrow', ports: [9] },
  farOld: { via: 'near', ports: [10], offer: { version: 1 } },
  /** The router knows no way to it, so the node answers by the return path. */
  unrouted: { via: 'high', ports: [9, 200] },
};

export class Rig {
  clock = new VirtualClock();
  /** For the scripted nodes' keys, so that even damaged ciphertext is the same in each run. */
  random = new Random(3);
  peers = {};
  /** What has come out of the node, and what was wrong with it in any case. */
  output = [];
  faults = [];
  #neighbours = [];
  #routes = new Map();
  #onMarker;

  async start(addon, stateFolder, { hasForwarder, nodeOptions, tunOptions }) {
    this.meshTun = await TunStandIn.open('weft0');
    this.exitTun = await TunStandIn.open('weft-exit');
    this.stranger = new Wire(addon, PORT);
    const nodesAddon = withStandIns(addon, [this.meshTun, this.exitTun]);
    this.forwarder = hasForwarder ? new NativeForwarder(nodesAddon) : undefined;
    const platform = this.#tamed(nodePlatform(nodesAddon, stateFolder, {}, this.forwarder));
    this.node = new WeftNode({ platform, secret: secretOf(0), plugins: PLUGINS });
    const { scope, log } = this.node.runtime;
    log.entries.on(scope, ({ level, message }) => level === 'error' && this.faults.push(message));
    await this.node.apply(configOf(nodeOptions, tunOptions, platform.crypto));
    this.node.links.setAdmissionPolicy(scope, () => 'admit');
    this.node.mesh.setRouter(scope, {
      route: (address) => this.#routes.get(address),
      onBrokenHop: (ports) => this.record('the router, a broken hop', Buffer.from(ports.join())),
      onDeadRoute: () => this.faults.push('a route was called dead'),
    });
    await this.#linkNeighbours(addon);
    await this.#openSessions();
  }

  /** Returns once the node has dealt with all that it was sent, and its output is recorded. */
  async settle() {
    await this.clock.advance(0);
    await this.#passMarkers();
    for (const device of [this.meshTun, this.exitTun]) {
      for (const packet of device.receive()) this.record(device.name, packet);
    }
    for (const neighbour of this.#neighbours) neighbour.receive();
  }

  record(where, packet) {
    const digest = createHash('sha256').update(packet).digest('hex').slice(0, 12);
    const head = packet.toString('hex', 0, SHOWN_BYTES);
    this.output.push(`${where}: ${packet.length} bytes, ${digest}, ${head}`);
  }

  async collectReports() {
    this.forwarder?.collectReports();
    await this.settle();
  }

  async counters() {
    await this.collectReports();
    return this.node.runtime.counters.snapshot();
  }

  /** Each device is read in order, so the engine gets a marker only after all that came before. */
  #passMarkers() {
    this.meshTun.send(MARKER_FRAME);
    this.exitTun.send(MARKER_FRAME);
    this.stranger.send([MARKER]);
    let awaited = 3;
    return new Promise((resolve) => (this.#onMarker = () => --awaited === 0 && resolve()));
  }

  #tamed(platform) {
    const { clock } = this;
    const [forBytes, forNumbers] = [new Random(1), new Random(2)];
    const { network } = platform;
    const withoutMarkers = (options) => ({
      ...options,
      onPackets: (packets, from) => {
        const others = keepIf(packets, (packet) => !MARKER.equals(packet.view()));
        if (others.length < packets.length) this.#onMarker();
        if (others.length > 0) options.onPackets(others, from);
      },
    });
    return {
      ...platform,
      now: () => clock.now(),
      setTimer: (delayMs, callback) => clock.setTimer(delayMs, callback),
      randomBytes: (length) => forBytes.bytes(length),
      random: () => forNumbers.next(),
      network: {
        ...network,
        openUdp: (options) => network.openUdp(withoutMarkers(options)),
        openTun: (options) => network.openTun(withoutMarkers(options)),
      },
    };
  }

  async #linkNeighbours(addon) {
    const { links } = this.node;
    const placeholders = [];
    for (const [name, offer] of Object.entries(NEIGHBOURS)) {
      while (name === 'high' && links.peers.size < FIRST_LONG_PORT) {
        placeholders.push(links.add({ ...this.node.id, address: `port ${links.peers.size}` }));
      }
      const wire = new Wire(addon, PORT);
      this.peers[name] = new Neighbour(this, name, this.#nextSecret(), wire, offer);
      this.#neighbours.push(this.peers[name]);
      await this.peers[name].shakeHands();
    }
    for (const placeholder of placeholders) links.remove(placeholder, 'it only held a port');

    const { narrow } = this.peers;
    const { paths } = links.peers.get(narrow.id.address).link;
    while (paths.active?.mtu !== narrow.mtu) {
      await this.clock.advance(5);
      await this.settle();
    }
  }

  async #openSessions() {
    for (const [name, { via, ports, offer }] of Object.entries(FAR_NODES)) {
      const far = new FarNode(this, name, this.#nextSecret(), this.peers[via], ports, offer);
      this.peers[name] = far;
      const route = [far.neighbour.port, ...ports].map((port) => ({ port, node: far.id, cost: 1 }));
      if (name !== 'unrouted') this.#routes.set(far.id.address, route);
      await far.shakeHands();
    }
  }

  #nextSecret() {
    return secretOf(1 + Object.keys(this.peers).length);
  }
}

function configOf(nodeOptions, tunOptions, crypto) {
  const sections = [
    section('node', null, nodeOptions),
    section('plugin', 'udp', { listen: [`127.0.0.1:${PORT}`] }),
    section('plugin', 'tun', tunOptions),
    section('plugin', 'exit', { allow: ['*'], policy: ['10.9.0.0/16:!25', 'fd09::/64:!25'] }),
  ];
  const manifests = PLUGINS.map(({ manifest }) => manifest);
  const { config, problems } = checkConfig(parseUci(sections.join('\n')), manifests, crypto);
  if (problems.length > 0) throw new Error(JSON.stringify(problems));
  return config;
}

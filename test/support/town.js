/** A small simulated network in which every protocol is spoken. */
import * as v from 'valibot';
import { Packet, Scope, concat, decode, ignoreFailure, parseIp, utf8 } from '../../core/index.ts';
import { ipHeader } from '../../plugins/common/ip/icmp.ts';
import { IpProtocol } from '../../plugins/common/ip/header.ts';
import { clientAddress } from '../../plugins/common/ip/exit-protocol.ts';
import { queryFor, readQuery, replyTo } from '../../plugins/dns/message.ts';
import { Net, section } from './net.js';

const UPSTREAM = '10.0.0.53';
const WEB = parseIp('198.51.100.7');
const LANS = ['192.168.1.1', '192.168.2.1'];

export function udpPacket(source, destination, payloadBytes = 8) {
  const header = ipHeader({ source, destination, protocol: IpProtocol.Udp, payloadBytes });
  return concat(header, [0, 1, 1, 187, 0, 8, 0, 0], new Uint8Array(payloadBytes - 8));
}

export const anyCbor = (bytes) => decode(v.unknown(), bytes);

/** Gives each machine what the plugins want beyond the simulator's own UDP and single TUN. */
function equip(world) {
  const addHost = world.addHost.bind(world);
  world.addHost = (...args) => {
    const host = addHost(...args);
    const { openTun } = host.network;
    host.devices = new Map();
    host.network.listenPipes = async ({ port }) => ({ port, close() {} });
    host.network.openTun = (options) => {
      const device = openTun(options);
      host.devices.set(options.name, host.tun);
      return device;
    };
    return host;
  };
}

function serveNames(world) {
  return world.addHost(UPSTREAM).openUdp({
    host: UPSTREAM,
    port: 53,
    onPackets(packets, from) {
      const queries = packets.flatMap((packet) => readQuery(packet.view().slice()) ?? []);
      from.send(queries.map((query) => Packet.of(replyTo(query, 0))));
    },
  });
}

/**
 *     client - hub - server
 *               |
 *             relay - far - leaf
 */
export class Town extends Net {
  constructor(seed = 1) {
    const edges = [
      [1, 0],
      [2, 0],
      [3, 0],
      [4, 3],
      [5, 4],
    ];
    super(6, edges, seed);
    [this.hub, this.client, this.server, this.relay, this.far, this.leaf] = this.nodes;
    equip(this.world);
    const { hub, client, server, far, leaf } = this;
    const site = (other, offer, accept) =>
      section('site', null, { public_key: other.id.publicKey, offer, accept });
    for (const node of this.nodes) {
      node.sections.push(section('plugin', 'sampling'), section('plugin', 'channel'));
    }
    for (const node of [hub, client, server, far]) {
      node.sections.push(section('plugin', 'fleet', { admin: hub.id.publicKey }));
    }
    client.sections.push(
      section('plugin', 'vpn', { route: '0.0.0.0/0', trust: '*' }),
      section('plugin', 'dns', { listen: '0.0.0.0:53', trust: '*' }),
      site(server, LANS[0], LANS[1]),
    );
    server.sections.push(
      section('plugin', 'exit', { allow: '*', policy: '0.0.0.0/0' }),
      section('plugin', 'dns', { upstream: UPSTREAM, exit_allow: '*' }),
      section('name', null, { name: 'www', address: '192.0.2.1', publish: '1' }),
      section('announce', null, { pattern: 'printer/(mono|colour)' }),
      site(client, LANS[1], LANS[0]),
    );
    client.sections.push(section('name', null, { name: 'friend', address: server.id.publicKey }));
    leaf.sections.push(section('plugin', 'routing', { leaf: '1' }));
    // Full packets cross this link in fragments.
    this.setLink(this.relay, far, { mtu: 1000 });
    this.rounds = 0;
  }

  /** `onBoot` may tap each node before it has said anything. */
  async start(onBoot = () => {}) {
    await serveNames(this.world);
    for (const node of this.nodes) {
      const booting = node.boot();
      onBoot(node);
      await booting;
    }
    this.far.host.network.localAddresses = () => ['192.168.9.2'];
    await this.advance(5000);
    for (const [i, node] of [this.hub, this.client, this.server, this.far].entries()) {
      const member = { name: `n${i}`, key: node.id.publicKey };
      const { records } = await this.hub.run({ name: 'fleet certify' }, member);
      node.sections.push(section('plugin', 'fleet', { record: records }));
      await node.reload();
    }
    const echo = (channel) =>
      channel.start({
        onData: (data) => channel.write(data),
        onEnd: () => channel.end(),
        onDrain() {},
        onClose() {},
      });
    this.server.service('channel').listen({ kind: 'stream', port: 'echo', allow: ['*'] }, echo);
    await this.advance(5000);
    return this;
  }

  /** Uses everything once. Gives each command's result or error, by its name. */
  async work() {
    const { client, server, far, leaf } = this;
    const round = String(++this.rounds);
    const outcomes = {};
    const run = (node, name, args) =>
      node.call({ name }, args).then(
        (result) => (outcomes[name] = result),
        (error) => (outcomes[name] = error),
      );
    const all = (...running) => this.world.clock.wait(Promise.all(running));
    this.sendPackets();
    await all(
      run(server, 'dht put', { key: round, value: 'kept' }),
      run(far, 'dht put', { key: round, value: 'signed', type: 'signed', r5n: '1', path: '1' }),
      run(far, 'dht put', { key: 'rare', value: round, replication: '1' }),
      run(server, 'dht register', { key: 'abc' }),
      run(far, 'announce', { pattern: 'far/[a-z]+' }),
      this.echoByChannel().then((echoed) => (outcomes.channel = echoed)),
    );
    await all(
      run(leaf, 'ping', { address: client.address, count: '8' }),
      run(server, 'ping', { address: leaf.address, count: '8' }),
      run(client, 'dht get', { key: round }),
      ...[far, server].map((node) => run(node, 'dht get', { key: 'rare', r5n: '1', path: '1' })),
      run(client, 'dht find', { key: 'abc' }),
      run(client, 'search', { string: 'printer/mono', timeout: '2' }),
      run(client, 'resolve', { name: 'www.friend' }),
      run(client, 'sample', { count: '3' }),
      run(client, 'fleet members'),
      run(client, 'map'),
      run(client, 'nat'),
      this.talk(far, server),
      this.talk(server, leaf),
      this.askOfFarNodes(),
    );
    return outcomes;
  }

  async talk(from, to) {
    const packet = udpPacket(from.id.addressBytes, to.id.addressBytes, 1300);
    for (let i = 0; i < 30; i++) {
      from.host.devices.get('weft0').inject(packet);
      await from.node.runtime.scope.sleep(100);
    }
  }

  /** What a node asks only where the network is larger than its vicinity. */
  askOfFarNodes() {
    const { client, leaf, relay } = this;
    const ask = (to, name, body) =>
      client.node.messages.client
        .request(client.node.runtime.scope, to.address, { name, reply: v.unknown() }, body)
        .catch(ignoreFailure);
    const pairs = Uint8Array.of(0, 0, 0, 1, 0, 0, 0, 20);
    return Promise.all([
      ...this.nodes.map((keeper) => ask(keeper, 'routing.locate', leaf.id.addressBytes)),
      ask(relay, 'routing.advise', { distances: pairs, penalties: pairs }),
    ]);
  }

  sendPackets() {
    const { client, server } = this;
    const own = clientAddress(client.id.addressBytes, 4);
    client.host.devices.get('weft-vpn').inject(udpPacket(own, WEB));
    server.host.devices.get('weft-exit').inject(udpPacket(WEB, own));
    client.host.devices.get('weft-site').inject(udpPacket(...LANS.map(parseIp)));
    const { bytes } = queryFor({ type: 'A', name: `n${this.rounds}.example` });
    const ends = { fromIp: '10.0.0.99', fromPort: 5353, toIp: client.ip, toPort: 53 };
    this.world.deliver({ ...ends, packets: [Packet.of(bytes)] });
  }

  /** Gives the number of bytes that came back. */
  async echoByChannel() {
    const { client, server } = this;
    const scope = new Scope(client.host, client.node.runtime.scope.fail);
    let echoed = 0;
    const talk = (channel) => {
      const onData = (data) => (echoed += data.length);
      channel.start({ onData, onEnd() {}, onDrain() {}, onClose() {} });
      channel.write(utf8('weft'.repeat(2000)));
      channel.end();
    };
    const opening = client.node.kernel.services
      .use('channel', scope)
      .open(server.address, 'stream', 'echo');
    opening.then(talk, () => {});
    await scope.sleep(1500);
    scope.close();
    return echoed;
  }
}

/** Passes each request that a node handles, and its reply as bytes, through `onExchange`. */
export function tapServer({ node }, onExchange) {
  const { server } = node.messages;
  const answer = server.answer.bind(server);
  server.answer = async (message, from) => {
    const [topic, request] = anyCbor(message) ?? [];
    const reply = await answer(message, from);
    return onExchange({ topic, request, reply, message, from: from.id.address }) ?? reply;
  };
}

/** The topics that any of the nodes serves. */
export function topicsOf({ nodes }) {
  const topics = nodes.flatMap(({ node }) => [...node.messages.server.handlers.keys()]);
  return [...new Set(topics)].sort();
}

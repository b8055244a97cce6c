/** A machine for the device tests: a process in namespaces of its own that does what it is asked. */
import { execFileSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { Packet } from '../../core/index.ts';
import { loadAddon } from '../../targets/node/load-addon.ts';
import { nodeNetwork } from '../../targets/node/network.ts';
import { noise } from './device-packets.js';

const PORT = 7000;
const native = nodeNetwork(loadAddon(process.argv[2]));
const state = { tunRead: 0, tunWritten: 0, dropped: 0, errors: [], received: [] };
const onDrop = (count) => (state.dropped += count);
const remotes = new Map();
let tun, udp, tunnelPeer;

/** A row of one of the kernel's tables of counters. */
function counters(file, label) {
  const lines = readFileSync(`/proc/self/net/${file}`, 'utf8').split('\n');
  const row = lines.findLast((line) => line.trim().startsWith(`${label}:`));
  return row.split(':')[1].trim().split(/\s+/).map(Number);
}

const commands = {
  state: () => state,
  run: (program, ...args) => execFileSync(program, args, { encoding: 'utf8' }),
  ip: (line) => commands.run('ip', ...line.split(' ')),
  sysctl: (path, value) => writeFileSync(`/proc/sys/net/${path}`, value),
  dropPrivileges: () => process.setuid(65534),
  udpMessagesSent: () => counters('snmp', 'Udp')[3],
  framesOn(device) {
    const row = counters('dev', device);
    return { written: row[1], read: row[9] };
  },

  /** Opens a TUN device with the address fc00::`id`. */
  openTun({ id = 1, ...options } = {}) {
    tun = native.openTun({
      name: 'weft0',
      mtu: 1400,
      address: Uint8Array.of(0xfc, ...Array(14).fill(0), id),
      prefixLength: 8,
      offload: true,
      onPackets(packets) {
        state.tunRead += packets.length;
        tunnelPeer?.send(packets);
      },
      onDrop,
      onError: (error) => state.errors.push(error.message),
      ...options,
    });
    return tun.features;
  },
  writeTun: (bytes) => tun.write([Packet.of(bytes)]),
  closeTun: () => tun.close(),

  async openTunAndUseAddress() {
    commands.openTun();
    const socket = createSocket('udp6').bind(PORT, 'fc00::1');
    socket.send('x', PORT, 'fc00::1');
    await once(socket, 'message', { signal: AbortSignal.timeout(20_000) });
    socket.close();
  },

  /** Opens a socket that feeds the TUN device where there is one, and else keeps a record. */
  async openUdp({ host, offload = true, plain = false }) {
    const onPackets = (packets, from) => {
      if (tun) {
        state.tunWritten += packets.length;
        tun.write(packets);
      } else {
        state.received.push(...packets.map(({ length }) => `${length} from ${from.host}`));
      }
    };
    const network = plain ? nodeNetwork(undefined) : native;
    udp = await network.openUdp({ host, port: PORT, offload, onPackets, onDrop });
  },
  tunnelTo(host) {
    tunnelPeer = udp.remote(host, PORT);
  },
  sendUdp(host, count, length) {
    if (!remotes.has(host)) remotes.set(host, udp.remote(host, PORT));
    remotes.get(host).send(Array(count).fill(Packet.of(noise(length))));
  },

  async serveEcho() {
    const server = createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket));
    await once(server.listen(PORT), 'listening');
  },
  async echoesIntact(host, length) {
    const sent = noise(length);
    const socket = connect({ host, port: PORT, signal: AbortSignal.timeout(30_000) });
    return sent.equals(await buffer(socket.end(sent)));
  },
};

process.on('disconnect', () => process.exit());
process.on('message', async ([name, ...args]) => {
  try {
    process.send({ result: await commands[name](...args) });
  } catch (error) {
    process.send({ error: error.message });
  }
});
commands.ip('link set lo up');
process.send({});

/** Scenarios from a TUN device to a link. */
import { Packet } from '../../../core/index.ts';
import { bytes } from '../../compat/version-1-peer.js';
import { FLAGS, noise, tcpFrame, tcpPacket, udpDatagram, virtioHeader } from '../device-packets.js';
import { ECN_VALUES, Flow, flowsWith, withFlippedBit } from './flow.js';

const WIDE_PEERS = ['near', 'old', 'wary', 'far', 'beyondOld', 'farOld', 'unrouted'];
const PRIVATE_PROTOCOL = 200;
const EXTENSIONS = { 4: bytes('01010100'), 6: bytes('0600 0104 00000000') };

/** Its first segment is the longest that a device takes, or has a size chosen at random. */
function longFrame(flow, changes) {
  const { random } = flow;
  const segmentBytes = [1300, 1 + random.below(1300), 1 + random.below(40)][random.below(3)];
  const payloadBytes = Math.min(1 + random.below(80 * segmentBytes), 64_000);
  return tcpFrame(flow.outbound(payloadBytes, changes), segmentBytes);
}

export const OUTBOUND = [
  {
    name: 'whole packets from TUN, with each ECN field',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, ...WIDE_PEERS)) {
        for (const tos of [...ECN_VALUES, 0xb8, 0xba]) {
          await flow.writePacket(tcpPacket(flow.outbound(undefined, { tos })));
          await flow.writePacket(udpDatagram(flow.outbound(undefined, { tos })));
        }
      }
    },
  },
  {
    name: 'packets from TUN whose checksum is left to the device',
    needsOffloads: true,
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'far')) {
        const start = flow.version === 6 ? 40 : 20;
        for (let i = 0; i < 6; i++) {
          const fields = flow.outbound(undefined, { partial: true });
          await flow.writePacket(tcpPacket(fields), { flags: 1, start, at: 16 });
          await flow.writePacket(udpDatagram(fields), { flags: 1, start, at: 6 });
        }
      }
    },
  },
  {
    name: 'TSO with no grant',
    needsOffloads: true,
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, ...WIDE_PEERS)) {
        for (const tos of ECN_VALUES) await flow.writeFrame(longFrame(flow, { tos }));
      }
    },
  },
  {
    name: 'packets from TUN around the MTU of the device and of the path',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'narrow', 'beyondNarrow')) {
        const headers = flow.version === 6 ? 48 : 28;
        for (const length of [500, 900, 1039, 1040, 1041, 1072, 1073, 1074, 1380, 1381, 700]) {
          await flow.writePacket(udpDatagram(flow.outbound(length - headers, { tos: 2 })));
        }
        if (flow.tun.hasOffloads) await flow.writeFrame(tcpFrame(flow.outbound(2500), 1200));
      }
    },
    leastShare: 0.35,
  },
  {
    name: 'spoofed, odd and damaged frames from TUN',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'far')) {
        const { version, here, there } = flow;
        const oddities = [
          { addresses: bytes(withFlippedBit(random, here), there) },
          { flags: FLAGS.syn },
          { port: 81 },
          { fragment: 0x2000 },
          { extension: EXTENSIONS[version] },
        ];
        for (const changes of oddities) {
          await flow.writePacket(tcpPacket(flow.outbound(9, changes)));
        }
        for (const length of [1, 19, 20, 39, 40, 59]) {
          await flow.writePacket(tcpPacket(flow.outbound(100)).subarray(0, length));
        }
        for (let i = 0; i < 30; i++) {
          // The virtio header and the first bytes of IP, short of the addresses.
          await flow.writeFrame(withFlippedBit(random, tcpFrame(flow.outbound(1200), 400), 18));
        }
      }
    },
  },
  {
    name: 'TSO in units, which must give the segments that the TypeScript sender sends',
    needsOffloads: true,
    // Pieces are not segments, so the wire carries other numbers of frames and bytes.
    unevenCounters: ['udp.sent', 'link.data_bytes_sent'],
    leastCounts: { 'forwarder.units_sent': 200 },
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, ...WIDE_PEERS)) {
        for (const [tos, unitBytes] of [2800, 9000, 30_000, 65_535].entries()) {
          await flow.grantUnits(unitBytes);
          await flow.writeFrame(longFrame(flow, { tos }));
        }
        await flow.writeFrame(tcpFrame(flow.outbound(5000, { tos: 2 }), 1250));
        await flow.writeFrame(tcpFrame(flow.outbound(3001), 1000));
        const extension = EXTENSIONS[flow.version];
        await flow.writeFrame(tcpFrame(flow.outbound(3000, { extension }), 1000));
        await flow.grantUnits(0);
      }
    },
  },
  {
    name: 'both threads seal at once, across a rekeying',
    isOrdered: false,
    leastShare: 0.4,
    async run(rig, random) {
      for (const name of ['next', 'far', 'distant']) {
        const flow = await new Flow(rig, random, rig.peers[name]).establish();
        for (let round = 0; round < 12; round++) {
          if (round === 6) await flow.peer.shakeHands();
          const packets = Array.from({ length: 60 }, () => tcpPacket(flow.outbound(200)));
          for (const packet of packets) {
            flow.tun.send(bytes(virtioHeader({}), packet));
            const own = Packet.of(noise(200, random.next()));
            rig.node.mesh.send(flow.peer.id.address, PRIVATE_PROTOCOL, [own]);
          }
          await rig.settle();
        }
      }
    },
  },
];

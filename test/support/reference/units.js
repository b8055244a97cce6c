/** Scenarios of units that come to the node in pieces. */
import { bytes } from '../../compat/version-1-peer.js';
import { piecesOf, unitOf } from '../../compat/version-2-peer.js';
import { FLAGS, tcpPacket, udpDatagram } from '../device-packets.js';
import { ECN_VALUES, flowsWith, times, withFlippedBit } from './flow.js';

const EXTENSIONS = { 4: bytes('01010100'), 6: bytes('0600 0104 00000000') };

const withByte = (original, offset, value) => {
  const copy = bytes(original);
  copy[offset] = value;
  return copy;
};

/** Plaintexts on both sides of each limit on a unit. */
function borderlineUnits(flow) {
  const { random, protocol, version, here, there } = flow;
  const plainTcp = { options: Buffer.alloc(0) };
  const headers = version === 6 ? 60 : 40;
  const good = flow.unit(500, 1400, plainTcp);
  const dataOffset = 4 + headers - 8;
  return [
    ...[0, 1, 500, 501, 1000].map((payloadBytes) => flow.unit(500, payloadBytes)),
    ...[640, 641].map((payloadBytes) => flow.unit(10, payloadBytes)),
    ...[19, 20].map((payloadBytes) => flow.unit(5, payloadBytes, plainTcp)),
    ...[0, 1500 - headers, 1501 - headers, 65_535].map((size) => flow.unit(size, 3000, plainTcp)),
    ...[0, 1, 2, 3, 4, 5, 6, 7, 12].map((other) => withByte(good, 3, other)),
    ...[0x00, 0x40, 0x60, 0xf0].map((offset) => withByte(good, dataOffset, offset)),
    ...[1, 4, 30, good.length - 1].map((length) => good.subarray(0, length)),
    bytes(good, '00'),
    withByte(good, 0, 4),
    flow.unit(500, 1400, { extension: EXTENSIONS[version] }),
    flow.unit(500, 1400, { fragment: 0x2000 }),
    flow.unit(500, 1400, { fragment: 0 }),
    flow.unit(500, 1400, { flags: FLAGS.syn }),
    flow.unit(500, 1400, { flags: FLAGS.rst | FLAGS.urg }),
    flow.unit(500, 1400, { port: 25 }),
    flow.unit(500, 1400, { addresses: bytes(withFlippedBit(random, there), here) }),
    unitOf(protocol, 500, udpDatagram(flow.inbound(1400))),
    ...times(30, () => withFlippedBit(random, good, 4 + headers)),
  ];
}

/** What a line, or someone on it, may make of the pieces of two units. */
function mishapsOf(random) {
  return [
    ([, ...rest]) => rest,
    ([a, , c, d]) => [a, c, d],
    ([a, b, c]) => [a, b, c],
    ([a, b, c, d]) => [a, c, b, d],
    ([a, b, c, d]) => [a, c, b, c, d],
    ([a, b, c, d]) => [a, a, b, b, c, c, d, d],
    ([a, b, c, d]) => [a, b, a, c, d],
    (pieces) => [...pieces, ...pieces],
    (pieces, others) => [...others, ...pieces],
    (pieces, others) => pieces.flatMap((piece, i) => [piece, others[i]]),
    ([a, b], [, , c, d]) => [a, b, c, d],
    ([a, b, c, d]) => [a, b.subarray(0, 11), b.subarray(0, 9), b, c, d],
    ([a, b, c, d]) => [a, b.subarray(0, -1), c, d],
    ([a, b, c, d]) => [a, withByte(b, 10, 5), b, c, d],
    (pieces) => pieces.map((piece) => withByte(piece, 10, 0)),
    (pieces) => [...pieces.with(2, withFlippedBit(random, pieces[2])), ...pieces],
    (pieces) => [...pieces.with(0, withByte(pieces[0], 8, pieces[0][8] ^ 1)), ...pieces],
  ];
}

export const UNITS = [
  {
    name: 'good units, and units from peers of protocol 1',
    leastCounts: { 'forwarder.units_received': 70 },
    async run(rig, random) {
      const names = ['near', 'wary', 'old', 'far', 'distant', 'beyondOld', 'farOld'];
      for await (const flow of flowsWith(rig, random, ...names)) {
        for (let i = 0; i < 4; i++) {
          const segmentBytes = 20 + random.below(1280);
          const payloadBytes = Math.min(segmentBytes + 1 + random.below(63 * segmentBytes), 65_000);
          await flow.sendFrames(flow.pieces(flow.unit(segmentBytes, payloadBytes), 1200));
        }
        const around = [flow.frame(), ...flow.pieces(flow.unit(1000, 4000)), flow.frame()];
        await flow.sendFrames(around);
        flow.peer.askForCount?.();
        await rig.settle();
      }
    },
  },
  {
    name: 'units under every ECN field, also where only one piece is marked',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'far')) {
        for (const tos of ECN_VALUES) {
          for (const outer of ECN_VALUES) {
            await flow.sendFrames(flow.pieces(flow.unit(900, 2500, { tos })), outer);
          }
          for (const marked of [0, 1, 2]) {
            for (const [i, piece] of flow.pieces(flow.unit(900, 2500, { tos })).entries()) {
              await flow.sendFrames([piece], i === marked ? 3 : 2);
            }
          }
        }
      }
    },
  },
  {
    name: 'malformed units under good keys',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'far')) {
        for (const plain of borderlineUnits(flow)) await flow.sendFrames(flow.pieces(plain));
        await flow.sendFrames([flow.peer.keys.seal(flow.unit(300, 900))]);
        // More than the longest frame that a unit can have.
        await flow.sendFrames(flow.pieces(bytes(flow.unit(1200, 65_000), Buffer.alloc(2000))));
        await flow.sendFrames(flow.pieces(flow.unit(1200, 3000)));
      }
    },
  },
  {
    name: 'lost, repeated, reordered and damaged pieces',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'far')) {
        for (const mishap of mishapsOf(random)) {
          const [pieces, others] = times(2, () => flow.pieces(flow.unit(900, 3500)));
          await flow.sendFrames(mishap(pieces, others));
        }
        // A segment by itself does not end the unit that it interrupts.
        const [first, ...rest] = flow.pieces(flow.unit(900, 3500));
        const single = flow.peer.frameOf(flow.protocol, tcpPacket(flow.inbound()));
        await flow.sendFrames([first, single, ...rest]);
      }
    },
  },
  {
    name: 'the pieces of a session, which a narrow link has cut into fragments',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'beyondNarrow')) {
        const { neighbour, header, keys } = flow.peer;
        for (let id = 0; id < 4; id++) {
          // A last piece that came whole could reach the forwarder's assembly, and lose the unit.
          const pieces = piecesOf(keys.seal(flow.unit(1200, 3600)), 1250);
          for (const [index, piece] of pieces.entries()) {
            neighbour.carry(neighbour.inFragments(bytes(header, piece), 4 * id + index));
            await rig.settle();
          }
          await flow.sendFrames(times(8, () => flow.frame()));
        }
      }
    },
  },
];

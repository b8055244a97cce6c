/** Scenarios from one link to another. */
import { Kind } from '../../../core/net/link/kinds.ts';
import { bytes } from '../../compat/version-1-peer.js';
import { noise } from '../device-packets.js';
import { ECN_VALUES, times, withFlippedBit } from './flow.js';
import { labelOf, switchHeader } from './peers.js';

const NEIGHBOURS = ['near', 'next', 'old', 'wary', 'high'];
const SESSION_FRAME_TYPES = [4, 4, 7, 1];

/** A relay cannot tell a session's frame from noise. */
function relayed(random, header, length = 1 + random.below(1200)) {
  const type = SESSION_FRAME_TYPES[random.below(SESSION_FRAME_TYPES.length)];
  return bytes(switchHeader(header), [type], noise(length - 1, random.next()));
}

async function carryEach(rig, from, plaintexts, ecn) {
  for (const plain of plaintexts) {
    from.carry([plain], ecn);
    await rig.settle();
  }
}

export const RELAY = [
  {
    name: 'relaying between each two kinds of neighbour, with each ECN field',
    async run(rig, random) {
      const neighbours = NEIGHBOURS.map((name) => rig.peers[name]);
      const ports = () => times(random.below(4), () => random.below(random.below(2) ? 9 : 32_768));
      for (const from of neighbours) {
        for (const to of neighbours.filter((other) => other !== from)) {
          for (const ecn of ECN_VALUES) {
            const header = { behind: ports(), ahead: [to.port, ...ports()] };
            await carryEach(rig, from, [relayed(random, header)], ecn);
            const burst = times(5, () => relayed(random, header));
            from.carry(burst, ecn);
            await rig.settle();
          }
        }
      }
    },
  },
  {
    name: 'relaying around the limits of a header-only frame and of the labels',
    async run(rig, random) {
      const { near, next, high } = rig.peers;
      for (const [from, to] of [
        [near, next],
        [near, high],
        [high, next],
      ]) {
        for (let length = 134; length < 142; length++) {
          const plaintexts = times(4, () => relayed(random, { ahead: [to.port] }, length));
          await carryEach(rig, from, plaintexts);
        }
        for (const labelBytes of [106, 107, 108, 109, 110, 111, 112, 191, 192, 193]) {
          const ahead = [to.port, ...Array(labelBytes - labelOf(to.port).length).fill(1)];
          const plaintexts = times(4, () => relayed(random, { ahead }, 500));
          await carryEach(rig, from, plaintexts);
        }
      }
    },
  },
  {
    name: 'loops, hop limits, broken ports and malformed switch headers',
    leastShare: 0.4,
    async run(rig, random) {
      const { near, next } = rig.peers;
      const ahead = [next.port, 300];
      const mark = rig.node.mesh.fabric.mark.toString(16).padStart(8, '0');
      const headers = [
        ...[0, 1, 2, 3, 7, 63, 93, 94, 95, 96, 255].map((hops) => ({ ahead, hops })),
        ...[near.port, 77, 1023, 1024, 32_767].map((port) => ({ behind: [400], ahead: [port] })),
        ...[Kind.Urgent, Kind.Broken, 13].map((kind) => ({ ahead, kind })),
        { ahead, mark },
        { ahead: [77], kind: Kind.Broken },
        { behind: [3], kind: Kind.Broken },
      ];
      const good = relayed(random, { behind: [500], ahead }, 300);
      await carryEach(rig, near, [
        ...headers.map((header) => relayed(random, header)),
        ...times(16, (length) => good.subarray(0, length)),
        ...times(150, () => withFlippedBit(random, good, 14)),
        // A short port in a long label, and half of a long label.
        bytes('05 02 00 00 12345678 80', [next.port], '04 00'),
        bytes('05 01 00 00 12345678 80', [next.port], '04 00'),
      ]);
    },
  },
  {
    name: 'relaying to and from a link with a smaller MTU',
    leastShare: 0.3,
    async run(rig, random) {
      const { near, high, narrow } = rig.peers;
      const lengths = [100, 500, 900, 1063, 1064, 1065, 1066, 1067, 1068, 1400];
      for (const ecn of ECN_VALUES) {
        for (const from of [near, high]) {
          const plaintexts = lengths.map((size) => relayed(random, { ahead: [narrow.port] }, size));
          await carryEach(rig, from, plaintexts, ecn);
        }
        for (const [id, length] of lengths.entries()) {
          const plain = relayed(random, { ahead: [near.port] }, length);
          await carryEach(rig, narrow, narrow.inFragments(plain, id), ecn);
        }
      }
    },
  },
];

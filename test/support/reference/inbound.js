/** Scenarios from a link to a TUN device, a packet to a frame. */
import { Protocol } from '../../../core/index.ts';
import { bytes } from '../../compat/version-1-peer.js';
import { piecesOf } from '../../compat/version-2-peer.js';
import { FLAGS, tcpPacket, tcpSegments, udpDatagram } from '../device-packets.js';
import { ECN_VALUES, Flow, flowsWith, times, withFlippedBit } from './flow.js';

const REPLAY_WINDOW = 2016;
const FIRST_OUT_OF_BAND = 2 ** 30;

/** The frame as it would look to the receiver, had someone on the wire changed it. */
function forgeriesOf(random, frame) {
  const retyped = (type) => bytes([type], frame.subarray(1));
  const padded = (type) => bytes(retyped(type).subarray(0, -16), '00', frame.subarray(-16));
  return [
    ...times(4, () => withFlippedBit(random, frame, 12)),
    ...times(3, () => withFlippedBit(random, frame)),
    ...[1, 5, 8, 9, 10, 24, 25, 26, frame.length - 1].map((length) => frame.subarray(0, length)),
    bytes(frame, '00'),
    ...[7, 0x80, 0x81, 0xff].map(retyped),
    // Header-only, and all of the true plaintext is its header, so the tag is good.
    retyped(0x80 + frame.length - 25),
    padded(0x80 + frame.length - 25),
    ...piecesOf(frame, 1000),
    ...piecesOf(frame, 40),
  ];
}

export const INBOUND = [
  {
    name: 'bursts to TUN, which it may join',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, ...Object.keys(rig.peers))) {
        await flow.sendPackets(tcpSegments(flow.inbound(1 + random.below(30_000)), 900));
        await flow.sendPackets(times(6, () => tcpPacket(flow.inbound(random.below(900)))));
        await flow.sendPackets([udpDatagram(flow.inbound(64))]);
        await flow.sendPackets(times(8, (id) => udpDatagram(flow.inbound(64, { id }))));
        flow.peer.askForCount?.();
        await rig.settle();
      }
    },
  },
  {
    name: 'every inner ECN field under every outer one',
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'old', 'far', 'beyondOld')) {
        for (const outer of ECN_VALUES) {
          for (const inner of ECN_VALUES) {
            await flow.sendPackets([tcpPacket(flow.inbound(50, { tos: 0xb8 | inner }))], outer);
          }
        }
      }
    },
  },
  {
    name: 'spoofed sources, forbidden ports and damaged packets under good keys',
    leastShare: 0.4,
    async run(rig, random) {
      for await (const flow of flowsWith(rig, random, 'near', 'far')) {
        const { peer, here, there } = flow;
        for (const liar of [rig.peers.next, rig.peers.unrouted]) {
          liar.send([liar.frameOf(flow.protocol, tcpPacket(flow.inbound()))]);
          await rig.settle();
        }
        for (const protocol of [Protocol.Ipv6, Protocol.ToExit, Protocol.FromExit, 6, 12, 200]) {
          await flow.sendFrames([peer.frameOf(protocol, tcpPacket(flow.inbound()))]);
        }
        const oddities = [
          { addresses: bytes(here, there) },
          { addresses: bytes(withFlippedBit(random, there), here) },
          { addresses: bytes(there, withFlippedBit(random, here)) },
          { port: 25 },
          { port: 25 },
          { flags: FLAGS.syn },
          { fragment: 0x2000 },
          { fragment: 0x0001 },
        ];
        for (const changes of oddities) {
          await flow.sendPackets([tcpPacket(flow.inbound(9, changes))]);
        }
        for (const length of [0, 1, 19, 20, 39, 40, 59]) {
          await flow.sendPackets([tcpPacket(flow.inbound(100)).subarray(0, length)]);
        }
        await flow.sendFrames([peer.keys.seal(bytes()), peer.keys.seal(bytes(peer.prefix))]);
        for (let i = 0; i < 60; i++) {
          const packet = withFlippedBit(random, tcpPacket(flow.inbound(100, { tos: 2 })), 100);
          await flow.sendPackets([packet], random.below(4));
        }
      }
    },
  },
  {
    name: 'replays, and late and far-ahead counters',
    async run(rig, random) {
      for (const name of ['next', 'old', 'far']) {
        const flow = await new Flow(rig, random, rig.peers[name]).establish();
        const { keys } = flow.peer;
        const sendAt = (counter) => flow.sendFrames([flow.frame({ counter })]);
        const frames = times(20, () => flow.frame());
        await flow.sendFrames(random.shuffled([...frames, ...frames]));
        await flow.sendFrames(frames);
        for (const jump of [31, 32, 2015, 2047, 2048, 2049, 100_000]) {
          const newest = (keys.counter += jump);
          keys.counter++;
          const ages = [0, 0, 1, 1, 32, REPLAY_WINDOW - 1, REPLAY_WINDOW, REPLAY_WINDOW + 1, 2048];
          for (const age of ages) await sendAt(Math.max(0, newest - age));
        }
        for (const counter of [2 ** 31, 2 ** 32 - 1, FIRST_OUT_OF_BAND - 1, keys.counter]) {
          await sendAt(counter);
        }
        await sendAt(FIRST_OUT_OF_BAND + 1000);
        await sendAt(FIRST_OUT_OF_BAND + 1000);
        await flow.peer.shakeHands();
      }
    },
  },
  {
    name: 'forgeries are dropped, and do not use up the counter of the true frame',
    async run(rig, random) {
      for (const name of ['near', 'old', 'wary', 'far', 'farOld']) {
        const flow = await new Flow(rig, random, rig.peers[name]).establish();
        for (let i = 0; i < 6; i++) {
          const frame = flow.peer.frameOf(flow.protocol, tcpPacket(flow.inbound(random.below(40))));
          for (const forgery of forgeriesOf(random, frame)) await flow.sendFrames([forgery]);
          await flow.sendFrames([frame, ...times(20, () => flow.frame())]);
        }
      }
    },
  },
  {
    name: 'damage to the link frame around a session frame',
    async run(rig, random) {
      for (const name of ['far', 'beyondOld', 'distant']) {
        const flow = await new Flow(rig, random, rig.peers[name]).establish();
        const { neighbour, header } = flow.peer;
        const exact = header.length + 9;
        const lengths = [undefined, 0, 8, exact - 1, exact, exact + 1, exact + 2];
        for (const headerBytes of lengths.filter((length) => !(length > 127))) {
          for (let i = 0; i < 8; i++) {
            const frame = neighbour.keys.seal(bytes(header, flow.frame()), { headerBytes });
            const within = i % 2 ? 9 + exact : frame.length;
            neighbour.send(i < 4 ? [frame] : [withFlippedBit(random, frame, within), frame]);
            await rig.settle();
          }
        }
      }
    },
  },
];

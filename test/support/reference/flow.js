/** Seeded traffic between a scripted peer and one of the node's TUN devices. */
import { Protocol, parseIp } from '../../../core/index.ts';
import { clientAddress } from '../../../plugins/common/ip/exit-protocol.ts';
import { bytes } from '../../compat/version-1-peer.js';
import { piecesOf, unitOf } from '../../compat/version-2-peer.js';
import { FLAGS, noise, tcpPacket, virtioHeader } from '../device-packets.js';

const SERVERS = { 4: parseIp('10.9.0.1'), 6: parseIp('fd09::1') };
const OTHER_FLAGS = [0, FLAGS.psh, FLAGS.psh | FLAGS.fin, FLAGS.cwr, FLAGS.ece];
const TIMESTAMPS = bytes('0101 080a 00000001 00000002');

export const ECN_VALUES = [0, 1, 2, 3];

export class Flow {
  /** `exitVersion` makes it a flow through the exit, in that version of IP. */
  constructor(rig, random, peer, exitVersion) {
    this.rig = rig;
    this.random = random;
    this.peer = peer;
    this.version = exitVersion ?? 6;
    this.tun = exitVersion ? rig.exitTun : rig.meshTun;
    this.protocol = exitVersion ? Protocol.ToExit : Protocol.Ipv6;
    this.here = exitVersion ? SERVERS[exitVersion] : rig.node.id.addressBytes;
    const { addressBytes } = peer.id;
    this.there = exitVersion ? clientAddress(addressBytes, exitVersion) : addressBytes;
  }

  /** The fields of a packet from the peer. */
  inbound(payloadBytes = this.random.below(1300), changes = {}) {
    const { random, version } = this;
    return {
      version,
      addresses: bytes(this.there, this.here),
      payload: noise(payloadBytes, random.next()),
      // Both numbers often wrap within one long packet.
      sequence: 2 ** 32 - 1 - random.below(40_000),
      id: 0xffff - random.below(40),
      flags: FLAGS.ack | OTHER_FLAGS[random.below(OTHER_FLAGS.length)],
      options: random.below(2) ? TIMESTAMPS : Buffer.alloc(0),
      ...changes,
    };
  }

  /** The fields of a packet to the peer. */
  outbound(payloadBytes, changes = {}) {
    return this.inbound(payloadBytes, { addresses: bytes(this.here, this.there), ...changes });
  }

  /** A data frame with a good packet. */
  frame(options) {
    return this.peer.frameOf(this.protocol, tcpPacket(this.inbound()), options);
  }

  /** The plaintext of a good unit. */
  unit(segmentBytes, payloadBytes, changes) {
    return unitOf(this.protocol, segmentBytes, tcpPacket(this.inbound(payloadBytes, changes)));
  }

  pieces(plain, room = 1000) {
    return piecesOf(this.peer.keys.seal(plain), room);
  }

  /** The first packet each way goes through the engine, which then tells the forwarder. */
  async establish() {
    await this.sendPackets([tcpPacket(this.inbound(10))]);
    await this.writePacket(tcpPacket(this.outbound(10)));
    return this;
  }

  async sendFrames(frames, ecn) {
    this.peer.send(frames, ecn);
    await this.rig.settle();
  }

  sendPackets(packets, ecn) {
    const frames = packets.map((packet) => this.peer.frameOf(this.protocol, packet));
    return this.sendFrames(frames, ecn);
  }

  async writeFrame(frame) {
    this.tun.send(frame);
    await this.rig.settle();
  }

  writePacket(packet, virtio = {}) {
    return this.writeFrame(bytes(virtioHeader(virtio), packet));
  }

  grantUnits(unitBytes) {
    const grant = [unitBytes >> 8, unitBytes & 0xff];
    return this.sendFrames([this.peer.frameOf(Protocol.UnitGrant, grant)]);
  }
}

/** Established flows with each of these peers: the mesh's own, and the exit's in both versions. */
export async function* flowsWith(rig, random, ...names) {
  for (const name of names) {
    for (const exitVersion of [undefined, 4, 6]) {
      yield await new Flow(rig, random, rig.peers[name], exitVersion).establish();
    }
  }
}

/** A copy with one bit changed, among the first `within` bytes. */
export function withFlippedBit(random, original, within = original.length) {
  const copy = bytes(original);
  copy[random.below(Math.min(within, copy.length))] ^= 1 << random.below(8);
  return copy;
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

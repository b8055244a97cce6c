/** Does to a frame that is written to a TUN device what the kernel would, before it sent it on. */
import { VIRTIO_BYTES, FLAGS, onesComplementSum } from '../device-packets.js';

const Gso = { None: 0, Tcp4: 1, Tcp6: 4, Udp: 5, Ecn: 0x80 };

/** The packets that the frame stands for. Throws where the kernel would refuse or spoil it. */
export function packetsIn(frame) {
  const [flags, type] = frame;
  const ip = frame.subarray(VIRTIO_BYTES);
  if (flags === 0 && type === Gso.None) return [ip];
  const words = new Uint16Array(Uint8Array.from(frame.subarray(2, VIRTIO_BYTES)).buffer);
  const [headerBytes, segmentBytes, start, checksumAt] = words;
  const isUdp = type === Gso.Udp;
  const hasCwr = !isUdp && ip[start + 13] & FLAGS.cwr;
  const tcpType = (ip[0] >> 4 === 4 ? Gso.Tcp4 : Gso.Tcp6) | (hasCwr ? Gso.Ecn : 0);
  if (flags !== 1 || (!isUdp && type !== tcpType) || !hasSoundIpHeader(ip)) {
    throw new Error(`a malformed TUN frame: ${frame.toString('hex', 0, 80)}`);
  }

  const count = Math.ceil((ip.length - headerBytes) / segmentBytes);
  return Array.from({ length: count }, (_, index) => {
    const payload = ip.subarray(headerBytes + index * segmentBytes).subarray(0, segmentBytes);
    const packet = Buffer.concat([ip.subarray(0, headerBytes), payload]);
    const transport = packet.subarray(start);
    fitIpHeader(packet, index);
    if (isUdp) transport.writeUInt16BE(transport.length, 4);
    else fitTcpHeader(transport, index * segmentBytes, index === count - 1);

    // The checksum field holds the sum of the long packet's pseudo-header.
    const lengths = Buffer.alloc(4);
    lengths.writeUInt16BE(0xffff - (ip.length - start), 0);
    lengths.writeUInt16BE(transport.length, 2);
    const checksum = 0xffff - onesComplementSum(lengths, transport);
    transport.writeUInt16BE(isUdp ? checksum || 0xffff : checksum, checksumAt);
    return packet;
  });
}

function hasSoundIpHeader(ip) {
  if (ip[0] >> 4 === 6) return ip.readUInt16BE(4) === ip.length - 40;
  return ip.readUInt16BE(2) === ip.length && onesComplementSum(ip.subarray(0, 20)) === 0xffff;
}

function fitIpHeader(packet, index) {
  if (packet[0] >> 4 === 6) return void packet.writeUInt16BE(packet.length - 40, 4);
  packet.writeUInt16BE(packet.length, 2);
  packet.writeUInt16BE((packet.readUInt16BE(4) + index) & 0xffff, 4);
  packet.writeUInt16BE(0, 10);
  packet.writeUInt16BE(0xffff - onesComplementSum(packet.subarray(0, 20)), 10);
}

function fitTcpHeader(tcp, offset, isLast) {
  tcp.writeUInt32BE((tcp.readUInt32BE(4) + offset) >>> 0, 4);
  if (offset > 0) tcp[13] &= ~FLAGS.cwr;
  if (!isLast) tcp[13] &= ~(FLAGS.fin | FLAGS.psh);
}

/**
 * Takes the kernel's place behind a TUN device. The node creates the real device, but trades its
 * frames with a socket on loopback, so that the test chooses and sees every byte.
 */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readSync, writeSync } from 'node:fs';
import { VIRTIO_BYTES } from '../device-packets.js';
import { packetsIn } from './offloads.js';

const BUFFER_BYTES = 4 << 20;
const scratch = Buffer.alloc(1 << 16);

export class TunStandIn {
  static async open(name) {
    const options = { type: 'udp4', recvBufferSize: BUFFER_BYTES };
    const ends = [createSocket(options), createSocket(options)];
    for (const end of ends) await once(end.bind(0, '127.0.0.1'), 'listening');
    for (const [index, end] of ends.entries()) {
      end.connect(ends[1 - index].address().port, '127.0.0.1');
      await once(end, 'connect');
    }
    return new TunStandIn(name, ends);
  }

  constructor(name, ends) {
    this.name = name;
    this.ends = ends;
    [this.fd, this.nodeFd] = ends.map(takeDescriptor);
  }

  /** A device without offloads is given the frame's packet alone. */
  send(frame) {
    writeSync(this.fd, this.hasOffloads ? frame : frame.subarray(VIRTIO_BYTES));
  }

  /** The packets that the node has written since the last call. */
  receive() {
    const packets = [];
    for (;;) {
      const frame = readFrame(this.fd);
      if (!frame) return packets;
      packets.push(...(this.hasOffloads ? packetsIn(frame) : [frame]));
    }
  }
}

/** The addon, with each TUN device's descriptor replaced by that of the stand-in of its name. */
export function withStandIns(addon, standIns) {
  const replacements = new Map();
  const replaced = (fd) => replacements.get(fd) ?? fd;
  return {
    ...addon,
    tunAttach(fd, name, offload) {
      const standIn = standIns.find((one) => one.name === name);
      standIn.hasOffloads = offload;
      replacements.set(fd, standIn.nodeFd);
      return addon.tunAttach(fd, name, offload);
    },
    watch: (fd, ...rest) => addon.watch(replaced(fd), ...rest),
    tunRead: (fd, ...rest) => addon.tunRead(replaced(fd), ...rest),
    tunWrite: (fd, ...rest) => addon.tunWrite(replaced(fd), ...rest),
    deviceAddTun: (mtu, id, fd, offload) => addon.deviceAddTun(mtu, id, replaced(fd), offload),
  };
}

/** Node has no public way to give up a connected datagram socket, which `writev` needs. */
function takeDescriptor(socket) {
  const symbols = Object.getOwnPropertySymbols(socket);
  const { handle } = socket[symbols.find(({ description }) => description === 'state symbol')];
  handle.recvStop();
  return handle.fd;
}

function readFrame(fd) {
  try {
    return Buffer.from(scratch.subarray(0, readSync(fd, scratch)));
  } catch (error) {
    if (error.code === 'EAGAIN') return undefined;
    throw error;
  }
}

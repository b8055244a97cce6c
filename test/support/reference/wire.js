/** A UDP socket on loopback that sets and reads the ECN field, and is read only when asked. */
import { ADDRESS_WORDS, MAX_BATCH } from '../../../targets/linux/addon.ts';

const MAX_DATAGRAM_BYTES = 2048;

export class Wire {
  constructor(addon, nodePort) {
    this.addon = addon;
    this.to = this.loopback(nodePort);
    this.fd = addon.udpOpen(this.loopback(0));
  }

  /** Frames of one length leave as one GSO batch, as a real neighbour's do. */
  send(frames, ecn = 0) {
    for (let from = 0; from < frames.length; from += MAX_BATCH) {
      this.sendBatch(frames.slice(from, from + MAX_BATCH), ecn);
    }
  }

  receive() {
    const datagrams = [];
    const buffer = new ArrayBuffer(MAX_DATAGRAM_BYTES);
    const table = Int32Array.of(0, MAX_DATAGRAM_BYTES);
    const deliver = (_count, ecn) => {
      datagrams.push({ frame: Buffer.from(buffer.slice(0, table[1])), ecn });
      table[1] = MAX_DATAGRAM_BYTES;
      return true;
    };
    const sender = new Int32Array(ADDRESS_WORDS);
    let before;
    do {
      before = datagrams.length;
      this.addon.udpRead(this.fd, sender, buffer, table, 1, deliver);
    } while (datagrams.length > before);
    return datagrams;
  }

  sendBatch(frames, ecn) {
    const { buffer } = new Uint8Array(Buffer.concat(frames));
    const table = new Int32Array(2 * frames.length);
    let offset = 0;
    for (const [row, { length }] of frames.entries()) {
      table.set([offset, length], 2 * row);
      offset += length;
    }
    for (let row = 0; row < frames.length;) {
      const batch = [buffer, table, frames.length];
      const sent = this.addon.udpSend(this.fd, this.to, ...batch, row, MAX_DATAGRAM_BYTES, ecn);
      if (sent <= 0) throw new Error(`cannot send: ${sent}`);
      row += sent;
    }
  }

  loopback(port) {
    const address = new Int32Array(ADDRESS_WORDS);
    this.addon.addressParse('127.0.0.1', port, address);
    return address;
  }
}

/** Reads apk's container, by its specification and with none of the writer's code. */
import { inflateRawSync } from 'node:zlib';
import * as assert from 'uvu/assert';

/** Arrays and objects both come as arrays whose slot 0 is empty; blobs as Buffers. */
export function readAdb(file) {
  assert.is(file.toString('latin1', 0, 4), 'ADBd');
  const plain = inflateRawSync(file.subarray(4));
  assert.is(plain.toString('latin1', 0, 4), 'ADB.');
  const blocks = [[], [], []];
  for (let at = 8; at < plain.length;) {
    const size = plain.readUInt32LE(at) & 0x3fffffff;
    blocks[plain.readUInt32LE(at) >>> 30].push(plain.subarray(at + 4, at + size));
    at += Math.ceil(size / 8) * 8;
  }
  const [[tree], signatures, data] = blocks;

  function valueAt(place) {
    const type = tree.readUInt32LE(place) >>> 28;
    const at = tree.readUInt32LE(place) & 0xfffffff;
    if (type <= 2) return type === 0 ? undefined : type === 1 ? at : tree.readUInt32LE(at);
    if (type >= 0xd) {
      const length = tree.readUInt32LE(at);
      return Array.from({ length }, (_, i) => (i === 0 ? undefined : valueAt(at + 4 * i)));
    }
    const width = 1 << (type - 8);
    return tree.subarray(at + width, at + width + tree.readUIntLE(at, width));
  }
  return { schema: plain.subarray(4, 8), tree, root: valueAt(4), signatures, data };
}

/** R5N's recorded path. Each hop signs the block's hash, its predecessor and its successor. */
import {
  KEY_BYTES,
  concat,
  equalBytes,
  utf8,
  type Capabilities,
  type NodeId,
  type Steps,
} from '../../core/index.ts';
import type { Block, Result } from './api.ts';
import { MAX_PATH_HOPS, type SignedPath } from './wire.ts';

export const EMPTY_PATH: SignedPath = { cutAt: null, hops: [] };

const NOBODY = new Uint8Array(KEY_BYTES);
const PURPOSE = 'path';

export class PathSigner {
  constructor(
    private readonly crypto: Capabilities['crypto'],
    private readonly self: NodeId,
  ) {}

  /** Adds this node, which sends the block on to `next`. */
  extend(block: Block, path: SignedPath, next: NodeId): SignedPath {
    const signed = concat(this.digest(block), before(path, path.hops.length), next.key);
    const longer = {
      ...path,
      hops: [...path.hops, concat(this.self.key, this.crypto.sign(PURPOSE, signed))],
    };
    return longer.hops.length > MAX_PATH_HOPS ? cut(longer, 1) : longer;
  }

  /** Verifies from this node backwards, and truncates at a bad signature. `from` is the sender. */
  *verify(block: Block, path: SignedPath, from: NodeId): Steps<SignedPath> {
    const { hops } = path;
    if (hops.length === 0 || !equalBytes(keyOf(hops[hops.length - 1]), from.key)) {
      return { cutAt: from.key, hops: [] };
    }
    const digest = this.digest(block);
    for (let i = hops.length - 1; i >= 0; i--) {
      yield;
      const signer = this.crypto.nodeIdOf(keyOf(hops[i]));
      const next = i + 1 < hops.length ? keyOf(hops[i + 1]) : this.self.key;
      const signed = concat(digest, before(path, i), next);
      if (!signer || !this.crypto.verify(signer, PURPOSE, signed, hops[i].subarray(KEY_BYTES))) {
        return cut(path, i + 1);
      }
    }
    return path;
  }

  /** Marks a path as truncated unless it begins at the publisher, which a hand-over's does not. */
  anchored(path: SignedPath, publisher: Uint8Array): SignedPath {
    const first = path.hops.length > 0 ? keyOf(path.hops[0]) : this.self.key;
    return equalBytes(first, publisher) ? path : cut(path, 0);
  }

  describe({ hops, cutAt }: SignedPath): Result['path'] {
    return {
      hops: hops.flatMap((hop) => this.crypto.nodeIdOf(keyOf(hop))?.address ?? []),
      isCut: cutAt !== null,
    };
  }

  private digest({ type, key, data }: Block): Uint8Array {
    return this.crypto.sha256(concat(key, this.crypto.sha256(data), utf8(type)));
  }
}

function keyOf(hop: Uint8Array): Uint8Array {
  return hop.subarray(0, KEY_BYTES);
}

function before({ hops, cutAt }: SignedPath, index: number): Uint8Array {
  return index > 0 ? keyOf(hops[index - 1]) : (cutAt ?? NOBODY);
}

function cut(path: SignedPath, firstKept: number): SignedPath {
  return { cutAt: before(path, firstKept), hops: path.hops.slice(firstKept) };
}

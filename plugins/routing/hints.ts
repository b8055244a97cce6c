/**
 * A hint lets others reach this node with no lookup. It lists the paths from its nearest landmarks:
 * for each, a count and then that many pairs of a node's tag (4) and its egress port (2). The
 * sender joins a path at whichever of those nodes gives the fewest hops in all.
 */
import {
  MAX_HINT_BYTES,
  MAX_HOPS,
  concat,
  readUint,
  readUint32,
  uintBytes,
  type Contact,
} from '../../core/index.ts';
import type { Rib } from './rib.ts';
import type { Path } from './voucher.ts';

const STEP_BYTES = 6;
const HINTED_LANDMARKS = 2;

/** The first `hops` links of a path. */
interface Prefix {
  readonly path: Path;
  readonly hops: number;
}

export class Hints {
  private byTag?: Map<number, Prefix>;
  private ownHint?: Uint8Array;

  constructor(private readonly rib: Rib) {
    rib.rebuilt.on(rib.context.scope, () => (this.byTag = this.ownHint = undefined));
  }

  get own(): Uint8Array {
    return (this.ownHint ??= this.encode());
  }

  /** The ports to a contact, if its hint or the table gives any. */
  follow({ id, hint }: Contact): number[] | undefined {
    const known = this.rib.table.find(id.addressBytes);
    if (known) return known.path.map(({ port }) => port);

    const byTag = (this.byTag ??= this.index());
    let best: number[] | undefined;
    for (let start = 0; start < hint.length; start += 1 + hint[start] * STEP_BYTES) {
      const onward: number[] = [];
      for (let step = hint[start] - 1; step >= 0; step--) {
        const offset = start + 1 + step * STEP_BYTES;
        if (offset + STEP_BYTES > hint.length) return best;
        onward.unshift(readUint(hint, offset + 4, 2));
        const prefix = byTag.get(readUint32(hint, offset));
        if (!prefix || prefix.hops + onward.length >= (best?.length ?? MAX_HOPS + 1)) continue;
        best = [...prefix.path.slice(0, prefix.hops).map(({ port }) => port), ...onward];
      }
    }
    return best;
  }

  private encode(): Uint8Array {
    const { table } = this.rib;
    let hint: Uint8Array = new Uint8Array(0);
    for (const { path } of table.isLandmark
      ? []
      : table.nearestLandmarks.slice(0, HINTED_LANDMARKS)) {
      const steps = path.map(({ to, back }) =>
        concat(uintBytes(to.tag, 4), uintBytes(back.port, 2)),
      );
      const longer = concat(hint, [path.length], ...steps.reverse());
      if (longer.length <= MAX_HINT_BYTES) hint = longer;
    }
    return hint;
  }

  private index(): Map<number, Prefix> {
    const byTag = new Map<number, Prefix>([[this.rib.graph.self.tag, { path: [], hops: 0 }]]);
    for (const { path } of this.rib.table.entries) {
      path.forEach(({ to }, i) => {
        if (i + 1 < (byTag.get(to.tag)?.hops ?? Infinity)) byTag.set(to.tag, { path, hops: i + 1 });
      });
    }
    return byTag;
  }
}

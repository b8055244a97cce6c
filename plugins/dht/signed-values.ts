/** Signed values. With no clock or saved state, the next sequence number is read from the DHT. */
import { Backoff, awaitStreaming, equalBytes, type Cancel, type Scope } from '../../core/index.ts';
import type { Block, Dht } from './api.ts';
import { SignedType } from './built-in-types.ts';
import type { LocalNode } from './local.ts';

/** The value is checked again and again, since a node that starts alone finds old versions late. */
const RECHECK_MS = { first: 2000, last: 600_000, growth: 2 };

export class SignedValues {
  /** Why the last search may have missed a newer version. */
  incomplete?: string;

  constructor(
    private readonly local: LocalNode,
    private readonly dht: Dht,
    private readonly scope: Scope,
  ) {}

  async newest(
    owner: Uint8Array,
    name: string,
  ): Promise<{ sequence: number; value: Uint8Array } | undefined> {
    const { signedType } = this.local;
    let newest: Uint8Array | undefined;
    const options = { type: signedType.name, key: signedType.keyFor(owner, name) };
    const running = this.dht.get(options, ({ data }) => {
      if (!newest || signedType.supersedes(data, newest)) newest = data;
    });
    await awaitStreaming(this.scope, running);
    this.incomplete = running.incomplete;
    return newest && SignedType.read(newest);
  }

  async nextVersion(name: string, value: Uint8Array): Promise<Block> {
    const { signedType, context } = this.local;
    const newest = await this.newest(context.id.addressBytes, name);
    return signedType.make(context.id, name, newest ? newest.sequence + 1 : 0, value);
  }

  keep(name: string, value: Uint8Array): Cancel {
    const scope = this.scope.child();
    let withdraw: Cancel | undefined;
    scope.defer(() => withdraw?.());
    scope.spawn(async () => {
      for (const waits = new Backoff(RECHECK_MS); ; await scope.sleep(waits.next())) {
        const newest = withdraw && (await this.newest(this.local.context.id.addressBytes, name));
        if (newest && equalBytes(newest.value, value)) continue;
        const block = await scope.within(this.nextVersion(name, value));
        withdraw?.();
        withdraw = this.dht.publish(() => block).cancel;
      }
    });
    return () => scope.close();
  }
}

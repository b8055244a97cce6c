/** The table of sessions. Any member may open one; a full table evicts from the largest share. */
import type { NodeId } from '../identity/identity.ts';
import type { Revocations } from '../revocation/revocations.ts';
import type { Runtime } from '../runtime.ts';
import { Timer } from '../../kernel/scope.ts';
import { NO_PSK } from '../secure/credentials.ts';
import { SecureLayer } from '../secure/layer.ts';
import { largestShare, type Source } from '../../util/fair-share.ts';
import { Session, type SessionEvents } from './session.ts';
import type { LabelPath } from './switch.ts';

const MAX_SESSIONS = { usual: 1024, small: 256 };
/** While memory is short, a caller past so many sessions must take the place of a quiet one. */
const WHILE_SHORT = { sessions: 32, quietMs: 5000 };
/** A sender gives up an idle session well before the receiver does, so no packet meets a gap. */
const IDLE_MS = { sending: 120_000, receiving: 150_000 };
const SWEEP_MS = 30_000;
/** Sessions that this node opened have a share of their own. */
const OWN: Source = ['own'];

export class Sessions {
  readonly layer: SecureLayer<LabelPath>;
  private readonly byAddress = new Map<string, Session>();
  private readonly sweeper: Timer;
  private readonly capacity: number;

  constructor(
    private readonly runtime: Runtime,
    revocations: Revocations,
    private readonly events: SessionEvents,
  ) {
    this.capacity = runtime.platform.hasSmallTables ? MAX_SESSIONS.small : MAX_SESSIONS.usual;
    this.sweeper = new Timer(runtime.scope, () => this.sweep());
    this.layer = new SecureLayer<LabelPath>(runtime, {
      name: 'session',
      log: runtime.log.logger('session'),
      reportsUnknownKeys: true,
      directPrefix: [],
      admit: (id) => {
        if (revocations.has(id.address)) return 'revoked';
        return this.sheds(id) ? 'memory' : NO_PSK;
      },
      sourceOf: (path) => path.source,
      accept: (id, _hello, path) => {
        if (revocations.has(id.address) || this.sheds(id)) return undefined;
        return this.open(id, path.source).keyring;
      },
      nameInLog: (id) => id.address,
    });
    revocations.added.on(runtime.scope, ({ address }) => {
      const session = this.byAddress.get(address);
      if (session) this.close(session);
    });
  }

  get size(): number {
    return this.byAddress.size;
  }

  /** The session to send on, if there is one. */
  get(address: string): Session | undefined {
    const session = this.byAddress.get(address);
    if (!session || this.runtime.platform.now() - session.usedAt < IDLE_MS.sending) return session;
    this.close(session);
    return undefined;
  }

  open(id: NodeId, source = OWN): Session {
    const existing = this.get(id.address);
    if (existing) return existing;
    if (this.byAddress.size >= this.capacity) {
      const share = largestShare([...this.byAddress.values()], (session) => session.source);
      this.close(share.reduce((a, b) => (a.usedAt <= b.usedAt ? a : b)));
    } else if (this.byAddress.size >= WHILE_SHORT.sessions && this.runtime.memory.isShort) {
      const quiet = this.findQuiet();
      if (quiet) this.close(quiet);
    }
    const session = new Session(this.layer, this.runtime.scope.child(), id, source, this.events);
    this.byAddress.set(id.address, session);
    this.sweeper.setIfIdle(SWEEP_MS);
    return session;
  }

  private sheds({ address }: NodeId): boolean {
    const { memory } = this.runtime;
    if (this.byAddress.size < WHILE_SHORT.sessions || this.byAddress.has(address)) return false;
    return memory.isShort && !this.findQuiet() && memory.sheds('sessions');
  }

  private findQuiet(): Session | undefined {
    const now = this.runtime.platform.now();
    return [...this.byAddress.values()].find(({ usedAt }) => now - usedAt > WHILE_SHORT.quietMs);
  }

  private close(session: Session): void {
    this.byAddress.delete(session.id.address);
    session.scope.close();
  }

  private sweep(): void {
    const now = this.runtime.platform.now();
    for (const session of this.byAddress.values()) {
      if (now - session.usedAt > IDLE_MS.receiving) this.close(session);
    }
    if (this.byAddress.size > 0) this.sweeper.set(SWEEP_MS);
  }
}

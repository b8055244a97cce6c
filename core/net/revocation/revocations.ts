/**
 * The keys with which this node has no link and no session. All traffic needs one of the two, so a
 * revocation overrides every list of keys that a plugin keeps. It is in force whether or not the
 * plugin that made it runs, and is never evicted.
 */
import { messageOf } from '../../util/errors.ts';
import type { NodeId } from '../identity/identity.ts';
import { MAX_STORED_BYTES, type RevocationLog } from '../../platform/storage.ts';
import { NO_BYTES, concat, equalBytes } from '../../util/bytes.ts';
import type { Logger } from '../../kernel/log.ts';
import type { PluginProblem } from '../../kernel/manifest.ts';
import { formatRevocation, parseRevocations, type Revocation } from './revocation-log.ts';
import type { Runtime } from '../runtime.ts';
import { Timer, Emitter } from '../../kernel/scope.ts';

/** The copy in state_dir, which backups include. */
export const REVOCATIONS_FILE = 'system-revocations';
const RETRY_MS = 30_000;
const LINE_FEED = 0x0a;

interface Store {
  readonly log: RevocationLog;
  /** Whether the node must not start without having read it. */
  readonly isRequired: boolean;
  /** What the log is known to hold, by address. */
  stored: Map<string, Revocation>;
  damage?: PluginProblem;
  failure?: PluginProblem;
}

export class Revocations {
  readonly added = new Emitter<[NodeId]>();
  private readonly byAddress = new Map<string, Revocation>();
  private readonly stores: Store[] = [];
  private readonly log: Logger;
  private readonly saver: Timer;
  private bytes = 0;
  private overflow?: PluginProblem;
  private isLoaded = false;

  constructor(private readonly runtime: Runtime) {
    const { storage } = runtime.platform;
    const read = (): Uint8Array => storage.read(REVOCATIONS_FILE) ?? NO_BYTES;
    this.log = runtime.log.logger('revocation');
    this.saver = new Timer(runtime.scope, () => this.save());
    const append = (lines: Uint8Array): void =>
      storage.write(REVOCATIONS_FILE, concat(read(), lines));
    const log = { name: `${REVOCATIONS_FILE} in state_dir`, read, append };
    this.stores.push({ log, isRequired: false, stored: new Map() });
  }

  get problems(): PluginProblem[] {
    const ofStores = this.stores.flatMap(({ damage, failure }) => [damage, failure]);
    return [this.overflow, ...ofStores].filter((problem) => problem !== undefined);
  }

  /** Adds the log that outlasts state_dir. Call this before the first `load`. */
  addLog(log: RevocationLog): void {
    this.stores.push({ log, isRequired: true, stored: new Map() });
  }

  has(address: string): boolean {
    return this.byAddress.has(address);
  }

  proofsOf(issuer: string): Uint8Array[] {
    const issued = [...this.byAddress.values()].filter((one) => one.issuer === issuer);
    return issued.map(({ proof }) => proof);
  }

  /**
   * Puts in force whatever any log holds, and gives each log what it lacks. The first call throws
   * if a required log cannot be read, since the node would otherwise start open to revoked keys.
   */
  load(): void {
    for (const store of this.stores) {
      try {
        this.read(store);
      } catch (cause) {
        const detail = `cannot tell which keys are revoked: ${messageOf(cause)}`;
        if (store.isRequired && !this.isLoaded) throw new Error(detail, { cause });
        store.damage = { detail, remedy: 'make it readable, then run `weft reload`' };
        this.log.warn(detail);
      }
    }
    this.isLoaded = true;
    this.save();
  }

  /** Takes effect at once. Revocations that arrive together are stored in one write. */
  add(revocation: Revocation): void {
    const { id, proof } = revocation;
    const known = this.byAddress.get(id.address);
    if (id.address === this.runtime.identity.id.address) return;
    if (known && (proof.length === 0 || equalBytes(known.proof, proof))) return;

    const size = formatRevocation(revocation).length + 1;
    if (this.bytes + size > MAX_STORED_BYTES) return known ? undefined : this.refuse(id);
    this.bytes += size;
    this.byAddress.set(id.address, revocation);
    this.saver.set(0);
    if (!known) this.added.emit(id);
  }

  /** Returns the problem, if a revocation is still not stored in every log. */
  save(): PluginProblem | undefined {
    this.saver.cancel();
    for (const store of this.stores) this.write(store);
    const failure = this.stores.find((store) => store.failure)?.failure;
    if (failure) this.saver.set(RETRY_MS);
    return failure;
  }

  private read(store: Store): void {
    const { name } = store.log;
    const bytes = store.log.read();
    const { revocations, damagedLine } = parseRevocations(this.runtime.platform.crypto, bytes);
    store.stored = new Map(revocations.map((one) => [one.id.address, one]));
    for (const revocation of store.stored.values()) {
      if (!this.byAddress.get(revocation.id.address)?.proof.length) this.add(revocation);
    }
    store.damage = undefined;
    if (damagedLine === undefined) return;
    store.damage = {
      detail: `line ${damagedLine} of ${name} is damaged, so a revocation may be lost`,
      remedy: 'correct or delete the line, then run `weft reload`',
    };
    this.log.error(store.damage.detail);
  }

  private write(store: Store): void {
    const missing = [...this.byAddress.values()].filter(({ id, proof }) => {
      const stored = store.stored.get(id.address);
      return !stored || !equalBytes(stored.proof, proof);
    });
    try {
      // The leading line break keeps these apart from a line that was left unfinished.
      const lines = concat([LINE_FEED], ...missing.map(formatRevocation));
      if (missing.length > 0) store.log.append(lines);
      for (const revocation of missing) store.stored.set(revocation.id.address, revocation);
      store.failure = undefined;
    } catch (error) {
      const detail = `a revocation is in force, but may not outlast a reboot: ${messageOf(error)}`;
      if (!store.failure) this.log.error(detail);
      store.failure = { detail, remedy: `make ${store.log.name} writable, and restart the daemon` };
    }
  }

  private refuse({ address }: NodeId): void {
    this.overflow = {
      detail: `${address} is not revoked, because the list of revoked keys is full`,
      remedy: 'stop the daemon, and delete the lines of keys that no longer exist',
    };
    this.log.error(this.overflow.detail);
  }
}

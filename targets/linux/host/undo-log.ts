/** What Weft has changed in the host. It is kept on disk too, so that a start after a kill can clean up. */
import { readFileSync, readlinkSync } from 'node:fs';
import { fromUtf8, utf8, type Cancel, type Storage } from '../../../core/index.ts';
import { identityOf } from './routing.ts';
import { UNDO_LOG_VERSION, parseUndoLog, type Undo } from './undo-log-format.ts';

const FILE = 'system-changes';
/** A released change stays this long, so that a restarting plugin leaves no gap. */
const LINGER_MS = 1000;

export class UndoLog {
  /** In the order made, to be undone in reverse. `holders` counts the changes that need an entry. */
  private readonly entries = new Map<string, { undo: Undo; holders: number }>();
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly storage: Storage,
    private readonly perform: (undo: Undo) => void,
  ) {
    for (const undo of this.load()) this.entries.set(keyOf(undo), { undo, holders: 0 });
  }

  has(undo: Undo): boolean {
    return this.entries.has(keyOf(undo));
  }

  /** Call it before making the change. The change is undone once nobody holds it. */
  hold(undo: Undo): Cancel {
    const known = this.entries.get(keyOf(undo));
    const entry = known ?? { undo, holders: 0 };
    entry.holders++;
    if (!known) {
      this.entries.set(keyOf(undo), entry);
      this.save();
    }
    return () => {
      if (--entry.holders > 0) return;
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.settle(), LINGER_MS);
    };
  }

  settle(): void {
    clearTimeout(this.timer);
    const unheld = [...this.entries].filter(([, { holders }]) => holders === 0).reverse();
    for (const [key, { undo }] of unheld) {
      this.entries.delete(key);
      try {
        this.perform(undo);
      } catch {
        // The object went with its device, or someone else removed it.
      }
    }
    if (unheld.length > 0) this.save();
  }

  private load(): Undo[] {
    try {
      const saved = parseUndoLog(JSON.parse(fromUtf8(this.storage.read(FILE)!)));
      return saved.kernel === kernelInstance() ? saved.undo : [];
    } catch {
      return [];
    }
  }

  private save(): void {
    const undo = [...this.entries.values()].map((entry) => entry.undo);
    try {
      const saved = { version: UNDO_LOG_VERSION, kernel: kernelInstance(), undo };
      this.storage.write(FILE, utf8(JSON.stringify(saved)));
    } catch {
      // A full disk must not stop a router. A start with the same config still takes over what is left.
    }
  }
}

/** Identifies the changed object. A setting's old value and the order of the fields do not count. */
export function keyOf(undo: Undo): string {
  return undo.kind === 'setting' ? `setting ${undo.path}` : identityOf(undo);
}

/** After a reboot, or in another namespace, there is nothing to undo. */
function kernelInstance(): string {
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  return `${boot} ${readlinkSync('/proc/self/ns/net')}`;
}

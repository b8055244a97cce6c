/** What Weft has changed in the host. It is kept on disk too, so that a start after a kill can clean up. */
import { readFileSync, readlinkSync } from 'node:fs';
import { fromUtf8, utf8, type Cancel, type Storage } from '../../../core/index.ts';
import { LEDGER_VERSION, readLedger, type Undo } from './ledger-format.ts';

const FILE = 'system-changes';
/** Longer than a failed plugin takes to start again. */
const LINGER_MS = 1000;

export class Ledger {
  /** The oldest first. */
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
        // It went with its device, or someone else removed it.
      }
    }
    if (unheld.length > 0) this.save();
  }

  private load(): Undo[] {
    try {
      const saved = readLedger(JSON.parse(fromUtf8(this.storage.read(FILE)!)));
      return saved.kernel === kernelName() ? saved.undo : [];
    } catch {
      return [];
    }
  }

  private save(): void {
    const undo = [...this.entries.values()].map((entry) => entry.undo);
    try {
      const saved = { version: LEDGER_VERSION, kernel: kernelName(), undo };
      this.storage.write(FILE, utf8(JSON.stringify(saved)));
    } catch {
      // A full disk must not stop a router. A start with the same config still takes over what is left.
    }
  }
}

/** What makes it the same object: not a setting's old value, nor the order of the fields. */
export function keyOf(undo: Undo): string {
  if (undo.kind === 'setting') return `setting ${undo.path}`;
  const fields = Object.entries(undo).filter(([, value]) => value !== undefined);
  return JSON.stringify(fields.sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** After a reboot, or in another namespace, there is nothing to undo. */
function kernelName(): string {
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  return `${boot} ${readlinkSync('/proc/self/ns/net')}`;
}

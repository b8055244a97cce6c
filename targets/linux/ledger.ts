/** What has been changed in the system. It is kept on disk too, so that a start after a kill can clean up. */
import { readFileSync, readlinkSync } from 'node:fs';
import * as v from 'valibot';
import { fromUtf8, utf8, type Cancel, type Storage } from '../../core/index.ts';
import { Undo, undo } from './system-steps.ts';

const FILE = 'system-changes';
/** Longer than a failed plugin takes to start again. */
const LINGER_MS = 1000;

const Saved = v.object({ version: v.literal(1), kernel: v.string(), undo: v.array(Undo) });

export class Ledger {
  /** The oldest first. */
  private readonly entries = new Map<string, { step: Undo; holders: number }>();
  private timer?: NodeJS.Timeout;

  constructor(private readonly storage: Storage) {
    for (const step of this.load()) this.entries.set(keyOf(step), { step, holders: 0 });
  }

  has(step: Undo): boolean {
    return this.entries.has(keyOf(step));
  }

  /** Notes how to undo a change, and then makes it. */
  record(step: Undo, make: () => void): Cancel {
    const isNew = !this.has(step);
    const entry = this.entries.get(keyOf(step)) ?? { step, holders: 0 };
    this.entries.set(keyOf(step), entry);
    if (isNew) this.save();
    try {
      make();
    } catch (error) {
      if (isNew) this.entries.delete(keyOf(step));
      throw error;
    }
    entry.holders++;
    return () => {
      entry.holders--;
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.settle(), LINGER_MS);
    };
  }

  settle(): void {
    clearTimeout(this.timer);
    const unheld = [...this.entries].filter(([, { holders }]) => holders === 0).reverse();
    for (const [key, { step }] of unheld) {
      this.entries.delete(key);
      try {
        undo(step);
      } catch {
        // It went with its device, or someone else removed it.
      }
    }
    if (unheld.length > 0) this.save();
  }

  private load(): Undo[] {
    try {
      const saved = v.parse(Saved, JSON.parse(fromUtf8(this.storage.read(FILE)!)));
      return saved.kernel === kernelName() ? saved.undo : [];
    } catch {
      return [];
    }
  }

  private save(): void {
    const steps = [...this.entries.values()].map(({ step }) => step);
    try {
      this.storage.write(
        FILE,
        utf8(JSON.stringify({ version: 1, kernel: kernelName(), undo: steps })),
      );
    } catch {
      // A full disk must not stop a router. A start with the same config still takes over what is left.
    }
  }
}

/** A setting's old value is no part of its name. */
function keyOf(step: Undo): string {
  return (step[0] === 'setting' ? step.slice(0, 2) : step).join(' ');
}

/** After a reboot, or in another namespace, there is nothing to undo. */
function kernelName(): string {
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  return `${boot} ${readlinkSync('/proc/self/ns/net')}`;
}

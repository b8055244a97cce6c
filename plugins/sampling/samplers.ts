/**
 * Min-wise samplers: of all nodes ever offered, they keep those whose keyed hash is least. That is
 * a uniform sample of the distinct nodes, however often and in whatever order each was offered.
 */
import { readUint, type Contact, type NodeId } from '../../core/index.ts';

export class Samplers {
  /** Least hash first. */
  private kept: { contact: Contact; hash: number }[] = [];

  constructor(
    private readonly count: number,
    /** Keyed with a secret, so that an attacker cannot choose keys with low hashes. */
    private readonly keyedHash: (data: Uint8Array) => Uint8Array,
  ) {}

  get contacts(): Contact[] {
    return this.kept.map(({ contact }) => contact);
  }

  /** About how many different nodes have been offered. */
  get seen(): number {
    const last = this.kept.at(this.count - 1);
    return last ? (this.count - 1) / last.hash : this.kept.length;
  }

  offer(contact: Contact): void {
    const hash = readUint(this.keyedHash(contact.id.key), 0, 6) / 2 ** 48;
    const same = this.kept.find((entry) => entry.hash === hash);
    if (same) {
      if (contact.versions) same.contact = contact;
    } else if (hash < (this.kept.at(this.count - 1)?.hash ?? 1)) {
      this.kept = [...this.kept, { contact, hash }]
        .sort((a, b) => a.hash - b.hash)
        .slice(0, this.count);
    }
  }

  remove({ address }: NodeId): void {
    this.kept = this.kept.filter(({ contact }) => contact.id.address !== address);
  }
}

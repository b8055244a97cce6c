/** The newest record for each key. Rosters merge in any order, so members need no consensus. */
import {
  Timer,
  Emitter,
  UsageError,
  field,
  fromHex,
  messageOf,
  parsePublicKey,
  type NodeId,
} from '../../core/index.ts';
import type { Context } from './manifest.ts';
import { RECORD_BYTES, idOf, readRecord, supersedes, type FleetRecord } from './record.ts';

/** Members and revoked keys together. */
export const MAX_RECORDS = 1024;
export const RecordBytes = field.bytes(RECORD_BYTES.least, RECORD_BYTES.most);

const SAVE_AFTER_MS = 1000;
const FORMAT = { version: 1, schema: field.list(RecordBytes, MAX_RECORDS) };

export class Roster {
  readonly admin: NodeId;
  readonly changed = new Emitter<[record: FleetRecord, before: FleetRecord | undefined]>();
  /** How many of the records in the config the admin did not sign. */
  readonly invalidRecords: number = 0;
  /** Whether a certificate was dropped because the roster is full. */
  hasOverflowed = false;
  private readonly byAddress = new Map<string, FleetRecord>();
  private readonly ids = new Set<string>();
  private readonly saveTimer: Timer;

  constructor(private readonly context: Context) {
    const admin = context.use('crypto').nodeIdOf(parsePublicKey(context.options.admin));
    if (!admin) throw new UsageError('"admin" is not the key of a node');
    this.admin = admin;
    this.saveTimer = new Timer(context.scope, () => this.trySaving());
    for (const bytes of context.use('state').load(FORMAT) ?? []) this.add(bytes);
    this.saveTimer.cancel();
    for (const bytes of context.use('revocations').proofs()) this.add(bytes);
    for (const bytes of context.options.record.map(fromHex)) {
      if (!this.add(bytes) && !this.read(bytes)) this.invalidRecords++;
    }
    context.scope.defer(() => this.saveTimer.isSet && this.trySaving());
  }

  get records(): FleetRecord[] {
    return [...this.byAddress.values()];
  }

  get members(): FleetRecord[] {
    return this.records.filter(({ isRevoked }) => !isRevoked);
  }

  recordOf(address: string): FleetRecord | undefined {
    return this.byAddress.get(address);
  }

  isMember(address: string): boolean {
    return this.recordOf(address)?.isRevoked === false;
  }

  memberNamed(name: string): FleetRecord {
    const member = this.members.find((one) => one.name === name);
    if (member) return member;
    throw new UsageError(`no member is named "${name}"; see \`weft fleet members\``);
  }

  /** Returns whether the record was valid and new. */
  add(bytes: Uint8Array): boolean {
    if (this.ids.has(idOf(bytes))) return false;
    const record = this.read(bytes);
    if (!record) return false;
    const before = this.recordOf(record.node.address);
    if (before && !supersedes(record, before)) return false;
    // A revocation counts even if the roster has no room for it.
    if (record.isRevoked) this.context.use('revocations').add(record.node, record.bytes);
    if (!before && !this.makeRoomFor(record)) return false;
    if (before) this.ids.delete(idOf(before.bytes));
    this.ids.add(idOf(bytes));
    this.byAddress.set(record.node.address, record);
    this.saveTimer.setIfIdle(SAVE_AFTER_MS);
    this.changed.emit(record, before);
    return true;
  }

  /** Adds a record once `moment` has come, and not sooner even if another member sends it. */
  async addAfter(moment: Promise<void>, bytes: Uint8Array): Promise<void> {
    this.ids.add(idOf(bytes));
    await moment;
    this.ids.delete(idOf(bytes));
    this.add(bytes);
  }

  /** Throws if it cannot be written. */
  save(): void {
    this.saveTimer.cancel();
    const records = this.records.map(({ bytes }) => bytes);
    this.context.use('state').save(FORMAT, records);
  }

  private read(bytes: Uint8Array): FleetRecord | undefined {
    return readRecord(this.context.use('crypto'), this.admin, bytes);
  }

  /** In a full roster, a revocation takes a certificate's place, so that it is still passed on. */
  private makeRoomFor({ isRevoked }: FleetRecord): boolean {
    if (this.byAddress.size < MAX_RECORDS) return true;
    this.hasOverflowed = true;
    const kept = [this.admin.address, this.context.id.address];
    const evicted = this.members.filter(({ node }) => !kept.includes(node.address)).at(-1);
    if (!isRevoked || !evicted) return false;
    this.byAddress.delete(evicted.node.address);
    this.ids.delete(idOf(evicted.bytes));
    return true;
  }

  private trySaving(): void {
    try {
      this.save();
    } catch (error) {
      this.context.log.warn(messageOf(error));
    }
  }
}

import { equalBytes, ignoreFailure, type NodeId } from '../../core/index.ts';
import { digestOf, newestTopic, readList, type Edition, type Entry } from './list.ts';
import type { Context } from './manifest.ts';
import type { Memory } from './memory.ts';

/** The newest list of one node, from whichever place it came. */
export class Signer {
  /** Those that worked before, until the list itself comes. */
  entries: readonly Entry[];

  constructor(
    private readonly context: Context,
    private readonly memory: Memory,
    readonly id: NodeId,
  ) {
    this.entries = memory.peers.filter(({ signer }) => signer === id.publicKey);
  }

  /** Throws with the reason, at a list that is unsound or would displace a newer one. */
  accept(bytes: Uint8Array): void {
    const { context, memory, id } = this;
    const crypto = context.use('crypto');
    const { peers, edition } = readList(crypto, id, bytes);
    const newest = memory.newestFrom(id.publicKey);
    const serial = edition?.serial ?? 0;
    if (!newest || serial > newest.serial) {
      if (edition) memory.setNewestFrom(id.publicKey, edition);
    } else {
      const hasSamePeers = equalBytes(digestOf(crypto, peers), newest.digest);
      if (serial < newest.serial || !hasSamePeers) this.showSigner(newest);
      if (!hasSamePeers) {
        throw new Error(
          `its serial is ${serial}, and this node has had ${newest.serial}: it is an old copy, or its signer must set bootstrap.serial to ${newest.serial + 1}`,
        );
      }
    }
    this.entries = peers;
  }

  /** The signer may have lost its count, as a router with its state in RAM does at each reboot. */
  private showSigner(newest: Edition): void {
    const request = this.context.use('messages').request(this.id.address, newestTopic, newest);
    this.context.scope.spawn(async () => void (await request.catch(ignoreFailure)));
  }
}

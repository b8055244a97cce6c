import { equalBytes, ignoreFailure, type NodeId } from '../../core/index.ts';
import { digestOf, newestTopic, readList, type Edition, type Entry } from './list.ts';
import type { Context } from './manifest.ts';
import type { SavedState } from './saved-state.ts';

/** The newest list that one node has signed, from whichever URL it came. */
export class Signer {
  /** The list's peers. Until it is fetched, these are the saved peers that worked before. */
  entries: readonly Entry[];

  constructor(
    private readonly context: Context,
    private readonly state: SavedState,
    readonly id: NodeId,
  ) {
    this.entries = state.peers.filter(({ signer }) => signer === id.publicKey);
  }

  /** Throws an Error that says why, if the list is invalid or older than one already seen. */
  accept(bytes: Uint8Array): void {
    const { context, state, id } = this;
    const crypto = context.use('crypto');
    const { peers, edition } = readList(crypto, id, bytes);
    const newest = state.newestFrom(id.publicKey);
    const serial = edition?.serial ?? 0;
    if (!newest || serial > newest.serial) {
      if (edition) state.setNewestFrom(id.publicKey, edition);
    } else {
      const hasSamePeers = equalBytes(digestOf(crypto, peers), newest.digest);
      if (serial < newest.serial || !hasSamePeers) this.remindSigner(newest);
      if (!hasSamePeers) {
        throw new Error(
          `its serial is ${serial}, and this node has had ${newest.serial}: it is an old copy, or its signer must set bootstrap.serial to ${newest.serial + 1}`,
        );
      }
    }
    this.entries = peers;
  }

  /** The signer may have lost its count, as a router with its state in RAM does at each reboot. */
  private remindSigner(newest: Edition): void {
    const request = this.context.use('messages').request(this.id.address, newestTopic, newest);
    this.context.scope.spawn(async () => void (await request.catch(ignoreFailure)));
  }
}

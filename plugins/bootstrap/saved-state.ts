/** The plugin's state file. Earlier releases know only `peers`, and ignore the other fields. */
import * as v from 'valibot';
import { Timer, field, messageOf, type PluginProblem } from '../../core/index.ts';
import { Edition, Entry } from './list.ts';
import type { Context } from './manifest.ts';

export const MAX_SAVED_PEERS = 32;
/** More than a config may name, so that a list that is disabled for a while is not forgotten. */
const MAX_SIGNERS = 64;

const Signer = field.text(64);
const SavedPeer = v.object({ ...Entry.entries, signer: Signer });
export type SavedPeer = v.InferOutput<typeof SavedPeer>;

const Saved = v.object({
  peers: field.list(SavedPeer, MAX_SAVED_PEERS),
  /** The edition of the list that this node serves. */
  served: v.optional(Edition),
  /** The newest edition fetched from each signer, most recently changed first. */
  fetched: v.optional(field.list(v.object({ signer: Signer, edition: Edition }), MAX_SIGNERS)),
});
type Saved = v.InferOutput<typeof Saved>;

const FORMAT = { version: 1, schema: Saved };
const RETRY_MS = 60_000;

export class SavedState {
  private readonly retry: Timer;
  private saved: Saved;
  private failure?: string;

  constructor(private readonly context: Context) {
    this.saved = context.use('state').load(FORMAT) ?? { peers: [] };
    this.retry = new Timer(context.scope, () => this.update({}));
    context.reportProblems(() => this.problems());
  }

  get peers(): readonly SavedPeer[] {
    return this.saved.peers;
  }

  get served(): Edition | undefined {
    return this.saved.served;
  }

  newestFrom(signer: string): Edition | undefined {
    return this.saved.fetched?.find((one) => one.signer === signer)?.edition;
  }

  setNewestFrom(signer: string, edition: Edition): void {
    const others = this.saved.fetched?.filter((one) => one.signer !== signer) ?? [];
    this.update({ fetched: [{ signer, edition }, ...others].slice(0, MAX_SIGNERS) });
  }

  /** A change that cannot be written still holds while the plugin runs. */
  update(change: Partial<Saved>): void {
    const { context } = this;
    this.saved = { ...this.saved, ...change };
    try {
      context.use('state').save(FORMAT, this.saved);
      this.failure = undefined;
    } catch (error) {
      if (this.failure === undefined) context.log.warn(messageOf(error));
      this.failure = messageOf(error);
      this.retry.setIfIdle(RETRY_MS);
    }
  }

  private problems(): PluginProblem[] {
    if (this.failure === undefined) return [];
    const detail = `a restart would forget which lists are old: ${this.failure}`;
    return [{ detail, remedy: 'make state_dir writable, with room to spare' }];
  }
}

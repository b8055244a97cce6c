import * as v from 'valibot';
import { encode, field, type Schema } from '../../util/cbor.ts';

/** One kind of request, and its reply. Both are checked on arrival; unknown fields are ignored. */
export interface Topic<Request, Reply> {
  readonly name: string;
  readonly request: Schema<Request>;
  readonly reply: Schema<Reply>;
}

export function defineTopic<Request, Reply>(topic: Topic<Request, Reply>): Topic<Request, Reply> {
  return topic;
}

/** A request got no usable reply. A handler throws it to refuse, with a reason for the client. */
export class RequestFailed extends Error {
  /** Whether the node answered that it does not run the plugin. */
  get isNotServed(): boolean {
    return this.message.endsWith(NOT_SERVED);
  }
}

/** The refusal of a topic that no plugin of the asked node serves. */
export const NOT_SERVED = 'no plugin there serves this';

/** For `.catch`: a failed request becomes undefined, and any other error passes. */
export function ignoreFailure(error: unknown): undefined {
  if (error instanceof RequestFailed) return undefined;
  throw error;
}

const MAX_REASON_LENGTH = 100;

/** Topic and body. */
export const RequestEnvelope = v.tuple([field.text(64), v.unknown()]);
/** The reason for a refusal or null, and the body. */
export const ReplyEnvelope = v.tuple([v.nullable(field.text(MAX_REASON_LENGTH)), v.unknown()]);

export function refusal(reason: string): Uint8Array {
  return encode([reason.slice(0, MAX_REASON_LENGTH), null]);
}

/** A pull's reply is bound to its request, like any other, so an unsolicited one is dropped. */
import * as v from 'valibot';
import { CONTACT_BYTES, defineTopic, field } from '../../core/index.ts';

export const GROUP_TAG_BYTES = 16;
export const MAX_VIEW = 64;
/** Besides the view, a pull returns this many views' worth of sampled nodes. */
export const SAMPLED_PER_PULL = 3;

export const ContactBytes = field.bytes(CONTACT_BYTES.least, CONTACT_BYTES.most);

/** The group, and the sender's own contact. */
const Request = v.object({ group: field.bytes(GROUP_TAG_BYTES), contact: ContactBytes });
export type Request = v.InferOutput<typeof Request>;

export const pushTopic = defineTopic({ name: 'sampling.push', request: Request, reply: v.null() });
export const pullTopic = defineTopic({
  name: 'sampling.pull',
  request: Request,
  reply: field.list(ContactBytes, 1 + MAX_VIEW * (1 + SAMPLED_PER_PULL)),
});
/** Asks whether a node is alive and a member. */
export const checkTopic = defineTopic({
  name: 'sampling.check',
  request: Request,
  reply: v.null(),
});

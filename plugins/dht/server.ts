/** Answers other nodes' iterative lookups and puts. */
import type { Remote, Steps } from '../../core/index.ts';
import { nearest } from './distance.ts';
import type { Local } from './local.ts';
import {
  findTopic,
  storeTopic,
  type FindReply,
  type FindRequest,
  type StoredRecord,
} from './wire.ts';

/** `onFresh` hears of a node that has started anew. */
export function serve(local: Local, onFresh: (address: string) => void): void {
  const { queue } = local;
  const { scope } = local.context;
  local.messages.serve(findTopic, async (request, from) => {
    local.charge(from);
    const reply = await queue.runSteps(scope, from.id.address, find(local, request, from));
    if (request.fresh) onFresh(from.id.address);
    return reply;
  });
  local.messages.serve(storeTopic, (records, from) => {
    local.charge(from, records.length + 1);
    return queue.runSteps(scope, from.id.address, store(local, records, from));
  });
}

function* find(local: Local, request: FindRequest, from: Remote): Steps<FindReply> {
  const { key, get, put, width } = request;
  const asker = local.meet(from, request);
  const suitable = local.table.good.filter(
    (contact) => contact.id.address !== from.id.address && contact.suits(asker.versions),
  );
  const reply = {
    contact: local.sender.contact,
    nearest: nearest(key, suitable, width).map((contact) => contact.toBytes()),
    values: [],
  };
  if (put !== undefined && !local.types.has(put)) return { ...reply, status: 'unknown-type' };
  if (!get) return { ...reply, status: 'done' };
  const fault = local.types.faultOfQuery(get.type, get.query);
  if (fault) return { ...reply, status: fault };

  local.sightings.emit({ kind: 'get', type: get.type, key, from: from.id.address });
  const { found, hasMore } = yield* local.answer(key, get);
  const values = found.map((held) => ({
    data: held.record.data,
    ttl: local.store.secondsLeft(held),
  }));
  return { ...reply, values, status: hasMore ? 'more' : 'done' };
}

function* store(local: Local, records: readonly StoredRecord[], from: Remote): Steps<number> {
  let taken = 0;
  for (const record of records) {
    if (local.isSound(record)) {
      const { type, key, data } = record;
      local.sightings.emit({ kind: 'put', type, key, data, from: from.id.address });
      if (local.keep(record, { from: from.id, isShared: true })) taken++;
    }
    yield;
  }
  return taken;
}

/** Answers other nodes' iterative lookups and puts. */
import type { Remote, Steps } from '../../core/index.ts';
import { nearest } from './distance.ts';
import type { LocalNode } from './local.ts';
import {
  findTopic,
  storeTopic,
  type FindReply,
  type FindRequest,
  type StoredRecord,
} from './wire.ts';

/** `onRestarted` is called for a node that has just started, and so holds no blocks. */
export function serve(local: LocalNode, onRestarted: (address: string) => void): void {
  local.messages.serve(findTopic, async (request, from) => {
    local.admitRequest(from);
    const reply = await local.runFor(from, find(local, request, from));
    if (request.fresh) onRestarted(from.id.address);
    return reply;
  });
  local.messages.serve(storeTopic, (records, from) => {
    local.admitRequest(from, records.length + 1);
    return local.runFor(from, store(local, records, from));
  });
}

function* find(local: LocalNode, request: FindRequest, from: Remote): Steps<FindReply> {
  const { key, get, put, width } = request;
  const requester = local.noteSender(from, request);
  const suitable = local.table.good.filter(
    (contact) => contact.id.address !== from.id.address && contact.suits(requester.versions),
  );
  const reply = {
    contact: local.sender.contact,
    nearest: nearest(key, suitable, width).map((contact) => contact.toBytes()),
    values: [],
  };
  if (put !== undefined && !local.types.has(put)) return { ...reply, status: 'unknown-type' };
  if (!get) return { ...reply, status: 'done' };
  const error = local.types.queryError(get.type, get.query);
  if (error) return { ...reply, status: error };

  local.monitorEvents.emit({ kind: 'get', type: get.type, key, from: from.id.address });
  const { found, hasMore } = yield* local.findValues(key, get);
  const values = found.map((entry) => ({
    data: entry.record.data,
    ttl: local.store.secondsLeft(entry),
  }));
  return { ...reply, values, status: hasMore ? 'more' : 'done' };
}

function* store(local: LocalNode, records: readonly StoredRecord[], from: Remote): Steps<number> {
  let taken = 0;
  for (const record of records) {
    if (local.isValidRecord(record)) {
      const { type, key, data } = record;
      local.monitorEvents.emit({ kind: 'put', type, key, data, from: from.id.address });
      if (local.storeRecord(record, { from: from.id, isShared: true })) taken++;
    }
    yield;
  }
  return taken;
}

/** Runs inside QuickJS, bundled with each plugin. The node trusts nothing that it sends. */
import type { FromGuest, ToGuest } from './bridge.ts';
import type { Cancel, Channel, Json, Start, Weft } from './api.ts';

declare const sendToNode: (json: string) => void;

type Callback = (...args: never[]) => unknown;

interface Call {
  readonly callbacks: readonly (Callback | undefined)[];
  resolve(result: never): void;
  reject(error: Error): void;
}

const WRITE_BYTES = 8192;

const calls = new Map<number, Call>();
let lastId = 0;

function send(message: FromGuest): void {
  sendToNode(JSON.stringify(message));
}

function describeError(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function crash(error: unknown): void {
  send({ kind: 'crash', error: describeError(error) });
}

function request<Result>(
  method: string,
  args: unknown[],
  ...callbacks: (Callback | undefined)[]
): Promise<Result> {
  const id = ++lastId;
  return new Promise((resolve, reject) => {
    calls.set(id, { callbacks, resolve, reject });
    send({ kind: 'call', id, method, args });
  });
}

/** A call that lasts until it is cancelled, or whose result nobody awaits. */
function begin(...call: Parameters<typeof request>): Cancel {
  request(...call).catch(crash);
  const id = lastId;
  return () => void (calls.delete(id) && send({ kind: 'cancel', id }));
}

function channelOf({ handle, peer }: { handle: number; peer: string }): Channel {
  return {
    peer,
    async read() {
      const text = await request<string | null>('channels.read', [handle]);
      return text === null ? null : Uint8Array.from(text, (byte) => byte.charCodeAt(0));
    },
    async write(data) {
      const bytes = typeof data === 'string' ? utf8(data) : data;
      for (let start = 0; start < bytes.length; start += WRITE_BYTES) {
        const text = String.fromCharCode(...bytes.subarray(start, start + WRITE_BYTES));
        await request('channels.write', [handle, text]);
      }
    },
    end: () => void begin('channels.end', [handle]),
    close: () => void begin('channels.close', [handle]),
  };
}

/** QuickJS has no TextEncoder. */
function utf8(text: string): Uint8Array {
  const parts = encodeURIComponent(text).match(/%..|./g) ?? [];
  return Uint8Array.from(parts, (part) =>
    part[0] === '%' ? parseInt(part.slice(1), 16) : part.charCodeAt(0),
  );
}

function apiFor(address: string, options: Record<string, Json>): Weft {
  const log = (level: string) => (text: string) => void begin('log.write', [level, String(text)]);
  return {
    address,
    options,
    handle: (command, handler) => void begin('handle', [command], handler),
    describe: (text) => void begin('describe', [String(text)]),
    log: { debug: log('debug'), info: log('info'), warn: log('warn'), error: log('error') },
    timers: {
      after: (ms, task) => begin('timers.after', [ms], task),
      every: (ms, task) => begin('timers.every', [ms], task),
      sleep: (ms) => request('timers.sleep', [ms]),
    },
    storage: {
      load: () => request('storage.load', []),
      save: (value) => request('storage.save', [value]),
    },
    events: { on: (event, task) => begin('events.on', [event], task) },
    messages: {
      request: (to, topic, body) => request('messages.request', [to, topic, body]),
      serve: (topic, handler) => begin('messages.serve', [topic], handler),
    },
    channels: {
      open: (to, port) => request<never>('channels.open', [to, port]).then(channelOf),
      listen: (port, allow, task) =>
        begin('channels.listen', [port, allow], (opened) => task(channelOf(opened))),
    },
    dht: {
      put: (key, value, dhtOptions = {}) => request('dht.put', [key, value, dhtOptions]),
      publish: (key, value, dhtOptions = {}) => begin('dht.publish', [key, value, dhtOptions]),
      get: (key, dhtOptions = {}) => request('dht.get', [key, dhtOptions]),
      getWithStatus: (key, dhtOptions = {}) => request('dht.getWithStatus', [key, dhtOptions]),
      addType: (name, type) =>
        begin(
          'dht.addType',
          [name],
          (value) => type.isValid(value),
          (value, other) => type.supersedes?.(value, other),
        ),
    },
    regex: {
      announce: (pattern) => begin('regex.announce', [pattern]),
      search: (text) => request('regex.search', [text]),
      searchWithStatus: (text) => request('regex.searchWithStatus', [text]),
    },
    routes: {
      neighbours: () => request('routes.neighbours', []),
      to: (target) => request('routes.to', [target]),
      setCost: (neighbour, cost) => begin('routes.setCost', [neighbour, cost]),
    },
  };
}

async function answer(id: number, work: () => unknown): Promise<void> {
  try {
    send({ kind: 'answer', id, result: (await work()) ?? null });
  } catch (error) {
    send({ kind: 'answer', id, error: describeError(error) });
  }
}

/** The result is the function that takes the node's messages. It returns a question's verdict. */
export function receiverFor(start: Start): (json: string) => boolean {
  const invoke = ({ call, callback, args }: Extract<ToGuest, { call: number }>): unknown =>
    calls.get(call)?.callbacks[callback]?.(...(args as never[]));

  return (json) => {
    const message = JSON.parse(json) as ToGuest;
    if (message.kind === 'start') {
      void answer(message.id, () =>
        start(apiFor(message.address, message.options as Record<string, Json>)),
      );
    } else if (message.kind === 'invoke') {
      void answer(message.id, () => invoke(message));
    } else if (message.kind === 'question') {
      try {
        return invoke(message) === true;
      } catch {
        return false;
      }
    } else if (message.kind === 'result') {
      const call = calls.get(message.id);
      calls.delete(message.id);
      if (message.error === undefined) call?.resolve(message.result as never);
      else call?.reject(new Error(message.error));
    }
    return false;
  };
}

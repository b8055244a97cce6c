/** WebSockets by `ws`. It is bundled apart, and loaded only for its plugin. */
import { createServer as createPlainServer, type Server } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { isIP, type LookupFunction, type Socket } from 'node:net';
import { WebSocket, WebSocketServer } from 'ws';
import {
  LruMap,
  formatHostPort,
  messageOf,
  type HostPort,
  type Listener,
  type Stream,
  type StreamEvents,
  type WebSocketListenOptions,
  type WebSocketOptions,
} from '../../../core/index.ts';
import { noteGarbage } from './garbage.ts';
import { CONNECT_TIMEOUT_MS, causeOfFailure, listenOn } from '../../linux/sockets/servers.ts';
import { readPemFile } from '../../linux/files/text-file.ts';

const MAX_MESSAGE_BYTES = 64 << 10;
/** Connections that have not yet become WebSockets. The oldest makes room. */
const MAX_OPENING = 128;
const UPGRADE_TIMEOUT_MS = 10_000;
/** Frames are encrypted, so they do not compress. */
const SETTINGS = { maxPayload: MAX_MESSAGE_BYTES, perMessageDeflate: false, autoPong: false };
/** A message gets a buffer as it is read or written, and another as `ws` joins or masks it. */
const COPIES = 2;

type Opening = { socket: Socket; deadline: NodeJS.Timeout };

export function listenWebSocket(options: WebSocketListenOptions): Promise<Listener> {
  const server = createServer(options.tls);
  const upgrader = new WebSocketServer({ ...SETTINGS, noServer: true, clientTracking: false });
  const opening = new LruMap<string, Opening>(MAX_OPENING, ({ socket, deadline }) => {
    clearTimeout(deadline);
    socket.destroy();
  });
  const remove = (name: string): Socket | undefined => {
    const entry = opening.get(name);
    clearTimeout(entry?.deadline);
    opening.delete(name);
    return entry?.socket;
  };

  server.on('connection', (socket: Socket) => {
    const name = formatHostPort(remoteEndOf(socket));
    remove(name)?.destroy();
    const deadline = setTimeout(() => remove(name)?.destroy(), UPGRADE_TIMEOUT_MS);
    opening.set(name, { socket, deadline });
  });
  server.on('request', (_request, reply) => reply.writeHead(426, { Connection: 'close' }).end());
  server.on('upgrade', (request, socket, head) => {
    const remoteEnd = remoteEndOf(request.socket);
    upgrader.handleUpgrade(request, socket, head, (webSocket) => {
      remove(formatHostPort(remoteEnd));
      options.onStream(new WebSocketStream(webSocket, remoteEnd));
    });
  });
  return listenOn(server, options, () =>
    [...opening.keys()].forEach((name) => remove(name)?.destroy()),
  );
}

export function connectWebSocket(options: WebSocketOptions): Promise<Stream> {
  const { url, ip, verify, authority } = options;
  const found = { address: ip, family: isIP(ip) };
  const lookup = ((_name, { all }, done: (error: null, ...found: unknown[]) => void) =>
    all ? done(null, [found]) : done(null, ip, found.family)) as LookupFunction;
  return new Promise((resolve, reject) => {
    const webSocket = new WebSocket(url, {
      ...SETTINGS,
      ...{ lookup },
      handshakeTimeout: CONNECT_TIMEOUT_MS,
      rejectUnauthorized: verify,
      ca: authority === null ? undefined : readPem(authority),
    });
    let port = 0;
    webSocket.on('upgrade', ({ socket }) => (port = remoteEndOf(socket).port));
    webSocket.on('open', () => resolve(new WebSocketStream(webSocket, { host: ip, port })));
    webSocket.on('error', (error) =>
      reject(new Error(`cannot connect to ${url}: ${causeOfFailure(error)}`)),
    );
  });
}

function createServer(tls: WebSocketListenOptions['tls']): Server {
  if (!tls) return createPlainServer();
  const [cert, key] = [readPem(tls.certificate), readPem(tls.key)];
  try {
    return createSecureServer({ cert, key });
  } catch (cause) {
    const problem = `${tls.certificate} and ${tls.key} are not a certificate and its key`;
    throw new Error(`${problem} (${messageOf(cause)})`, { cause });
  }
}

function readPem(path: string): Buffer {
  try {
    return readPemFile(path);
  } catch (cause) {
    throw new Error(`cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

function remoteEndOf({ remoteAddress = '', remotePort = 0 }: Socket): HostPort {
  return { host: remoteAddress, port: remotePort };
}

class WebSocketStream implements Stream {
  readonly host: string;
  readonly remote: string;
  private reason = 'the far end closed the connection';

  constructor(
    private readonly webSocket: WebSocket,
    remoteEnd: HostPort,
  ) {
    this.host = remoteEnd.host;
    this.remote = formatHostPort(remoteEnd);
    webSocket.pause();
    webSocket.on('error', (error) => {
      this.reason = causeOfFailure(error);
      webSocket.terminate();
    });
    // A sender of pings that reads nothing must not make the pongs pile up.
    webSocket.on('ping', (data) => this.queuedBytes < MAX_MESSAGE_BYTES && webSocket.pong(data));
  }

  get queuedBytes(): number {
    return this.webSocket.bufferedAmount;
  }

  start({ onData, onClose }: StreamEvents): void {
    this.webSocket.on('message', (data: Buffer) => {
      onData(data);
      noteGarbage(COPIES * data.length);
    });
    this.webSocket.on('close', () => onClose(this.reason));
    this.webSocket.resume();
  }

  write(bytes: Uint8Array): void {
    if (this.webSocket.readyState !== WebSocket.OPEN) return;
    // This comes first, since a buffer that survives two scavenges waits for a full collection.
    noteGarbage(COPIES * bytes.length);
    for (let at = 0; at < bytes.length; at += MAX_MESSAGE_BYTES) {
      this.webSocket.send(Buffer.from(bytes.subarray(at, at + MAX_MESSAGE_BYTES)));
    }
  }

  close(): void {
    this.webSocket.terminate();
  }
}

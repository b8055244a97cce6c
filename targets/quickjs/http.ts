/** Small documents over HTTP/1.1, one to a connection. There is no TLS. */
import { connect, createServer, type Socket } from 'node:net';
import { HTTPParser } from 'http-parser-js';
import {
  NO_BYTES,
  type HostPort,
  type HttpDocument,
  type HttpReply,
  type HttpRequest,
  type Listener,
} from '../../core/index.ts';
import { HTTP_LIMITS, causeOfFailure, listenOn } from '../linux/sockets/servers.ts';
import { URL } from './library/url.ts';
import { missing } from './missing.ts';

const { exchangeMs, postHoldsExitMs, maxClients } = HTTP_LIMITS;
const MAX_HEAD_BYTES = 16 << 10;
/** Chunked framing can take several bytes for each byte of the body. */
const MAX_FRAMING_FACTOR = 8;
const REASONS = { 200: 'OK', 405: 'Method Not Allowed', 503: 'Service Unavailable' } as const;

type Parser = InstanceType<typeof HTTPParser>;

export function fetch({ url, maxBytes, headers, body }: HttpRequest): Promise<HttpReply> {
  return new Promise<HttpReply>((resolve, reject) => {
    const target = new URL(url);
    if (target.protocol !== 'http:') throw missing('HTTPS');
    const request = requestOf(target, headers, body);
    const host = target.hostname.replace(/^\[|\]$/g, '');
    const socket = connect({ host, port: Number(target.port || 80) });
    socket.setTimeout(exchangeMs, () => socket.destroy(new Error('no answer')));
    socket.on('error', reject).on('close', () => reject(new Error('the reply was cut short')));
    // A fetch must not hold up the daemon's exit, but a last POST may be undoing something.
    const hold = setTimeout(() => {}, body === undefined ? 0 : postHoldsExitMs);
    socket.on('close', () => clearTimeout(hold)).unref();
    socket.write(request);
    readReply(socket, maxBytes, resolve);
  }).catch((error: unknown) => {
    throw new Error(`cannot fetch ${url}: ${causeOfFailure(error)}`);
  });
}

function requestOf(target: URL, given: HttpRequest['headers'], body?: string): string {
  const credentials = Buffer.from(decodeURIComponent(target.userInfo)).toString('base64');
  const headers = {
    Host: target.host,
    ...(credentials && { Authorization: `Basic ${credentials}` }),
    ...(body !== undefined && { 'Content-Length': Buffer.byteLength(body) }),
    ...given,
  };
  const method = body === undefined ? 'GET' : 'POST';
  return headOf(`${method} ${target.pathname}${target.search} HTTP/1.1`, headers) + (body ?? '');
}

function headOf(firstLine: string, headers: Record<string, string | number>): string {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  if (lines.some((line) => /\p{Cc}/u.test(line))) {
    throw new Error('a header has a control character');
  }
  return [firstLine, ...lines, 'Connection: close', '', ''].join('\r\n');
}

function readReply(socket: Socket, maxBytes: number, done: (reply: HttpReply) => void): void {
  const parser = new HTTPParser(HTTPParser.RESPONSE);
  const chunks: Buffer[] = [];
  let [status, length] = [0, 0];
  parser[HTTPParser.kOnHeadersComplete] = ({ statusCode, upgrade }) => {
    status = statusCode;
    if (upgrade) socket.destroy(new Error('the reply is no document'));
  };
  parser[HTTPParser.kOnBody] = (chunk, offset, size) => {
    length += size;
    if (length <= maxBytes) chunks.push(chunk.subarray(offset, offset + size));
    else socket.destroy(new Error(`the reply is longer than ${maxBytes} bytes`));
  };
  parser[HTTPParser.kOnMessageComplete] = () => {
    // "100 Continue" and its like precede the real reply.
    if (status < 200 || socket.destroyed) return;
    done({ status, body: Buffer.concat(chunks), localHost: socket.localAddress ?? '' });
    socket.destroy();
  };
  feed(parser, socket, MAX_HEAD_BYTES + MAX_FRAMING_FACTOR * maxBytes);
  socket.on('end', () => parser.finish());
}

/** The limit is on all that arrives, whatever the parser makes of it. */
function feed(parser: Parser, socket: Socket, maxBytes: number): void {
  let length = 0;
  socket.on('data', (chunk: Buffer) => {
    length += chunk.length;
    if (length > maxBytes) socket.destroy(new Error('the reply is too long'));
    else if (parser.execute(chunk) instanceof Error) socket.destroy(new Error('it is not HTTP'));
  });
}

export function serveHttp(address: HostPort, document: HttpDocument): Promise<Listener> {
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    socket.setTimeout(exchangeMs, () => socket.destroy());
    serveRequest(socket, document);
  });
  server.maxConnections = maxClients;
  return listenOn(server, address, () => sockets.forEach((socket) => socket.destroy()));
}

function serveRequest(socket: Socket, { type, read }: HttpDocument): void {
  let method: string | undefined;
  const answer = (status: keyof typeof REASONS, body: Uint8Array = NO_BYTES): void => {
    const headers = { 'Content-Type': type, 'Content-Length': body.length };
    socket.write(headOf(`HTTP/1.1 ${status} ${REASONS[status]}`, headers));
    socket.end(method === 'HEAD' ? NO_BYTES : body);
  };
  const parser = new HTTPParser(HTTPParser.REQUEST);
  parser[HTTPParser.kOnHeadersComplete] = (request) => {
    if (method !== undefined) return;
    method = HTTPParser.methods[request.method];
    if (method !== 'GET' && method !== 'HEAD') return answer(405);
    Promise.resolve()
      .then(read)
      .then(
        (body) => answer(200, body),
        () => answer(503),
      );
  };
  feed(parser, socket, MAX_HEAD_BYTES);
  socket.on('end', () => method === undefined && socket.destroy());
}

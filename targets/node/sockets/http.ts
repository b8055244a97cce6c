/** Small documents over HTTP. Node's modules for it are large, so they load on first use. */
import {
  NO_BYTES,
  type HostPort,
  type HttpDocument,
  type HttpReply,
  type HttpRequest,
  type Listener,
} from '../../../core/index.ts';
import { HTTP_LIMITS, causeOfFailure, listenOn } from '../../linux/sockets/servers.ts';

const { exchangeMs, postHoldsExitMs, maxClients } = HTTP_LIMITS;

export async function fetch({ url, maxBytes, headers, body }: HttpRequest): Promise<HttpReply> {
  const { request } = await (url.startsWith('https:') ? import('node:https') : import('node:http'));
  const signal = AbortSignal.timeout(exchangeMs);
  const options = { method: body === undefined ? 'GET' : 'POST', headers, signal, agent: false };

  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void =>
      reject(
        new Error(`cannot fetch ${url}: ${signal.aborted ? 'no answer' : causeOfFailure(error)}`),
      );
    const outgoing = request(url, options, (reply) => {
      const localHost = reply.socket.localAddress ?? '';
      const chunks: Buffer[] = [];
      let length = 0;
      reply.on('error', fail).on('data', (chunk: Buffer) => {
        length += chunk.length;
        if (length <= maxBytes) return void chunks.push(chunk);
        fail(new Error(`the reply is longer than ${maxBytes} bytes`));
        outgoing.destroy();
      });
      reply.on('end', () =>
        resolve({ status: reply.statusCode ?? 0, body: Buffer.concat(chunks), localHost }),
      );
    });
    // A fetch must not hold up the daemon's exit, but a last POST may be undoing something.
    const holdMs = body === undefined ? 0 : postHoldsExitMs;
    outgoing.on('socket', (socket) => setTimeout(() => socket.unref(), holdMs).unref());
    outgoing.on('error', fail).on('upgrade', () => fail(new Error('the reply is no document')));
    outgoing.end(body);
  });
}

export async function serveHttp(
  address: HostPort,
  { type, read }: HttpDocument,
): Promise<Listener> {
  const { createServer } = await import('node:http');
  const server = createServer((request, reply) => {
    const answer = (status: number, body: Uint8Array = NO_BYTES): void => {
      const headers = { 'Content-Type': type, 'Content-Length': body.length, Connection: 'close' };
      reply.writeHead(status, headers).end(body);
    };
    if (request.method !== 'GET' && request.method !== 'HEAD') return answer(405);
    Promise.resolve()
      .then(read)
      .then(
        (body) => answer(200, body),
        () => answer(503),
      );
  });
  server.maxConnections = maxClients;
  server.on('connection', (socket) => {
    const deadline = setTimeout(() => socket.destroy(), exchangeMs);
    socket.on('close', () => clearTimeout(deadline));
  });
  return listenOn(server, address, () => server.closeAllConnections());
}

import { lstatSync, rmSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { dirname } from 'node:path';
import * as v from 'valibot';
import {
  CONTROL_API_VERSION,
  UsageError,
  messageOf,
  type Scope,
  type WeftNode,
} from '../../../core/index.ts';
import { causeOf, makeFolder } from '../../../targets/linux/files/files.ts';
import { withLock } from '../../../targets/linux/files/lock.ts';
import { withTrustedFolder } from '../../../targets/linux/files/trusted-path.ts';
import { tryParseJson } from '../files/json.ts';
import { checkSocketPath, readFirstLine, readLines, type Reply } from './control-protocol.ts';
import { PipeTickets } from './pipe-tickets.ts';

const MAX_CLIENTS = 64;
const MAX_REQUEST_LENGTH = 256 << 10;
const REQUEST_WITHIN_MS = 10_000;
/** A client is disconnected when this much of its replies is unread. */
const MAX_UNREAD_BYTES = 1 << 20;

const Scalar = v.union([v.string(), v.number(), v.boolean()]);

const Request = v.object({
  version: v.number(),
  command: v.string(),
  args: v.optional(v.record(v.string(), v.union([Scalar, v.array(Scalar)])), {}),
});

/** Serves the node's commands on a socket that only its owner can open, until the node stops. */
export async function serveControl(node: WeftNode, path: string): Promise<void> {
  checkSocketPath(path);
  const { scope } = node.runtime;
  const tickets = new PipeTickets();
  // A script may shut its side as soon as it has sent its request.
  const server = createServer({ allowHalfOpen: true }, (socket) =>
    serveClient(node, tickets, scope.child(), socket),
  );
  server.maxConnections = MAX_CLIENTS;
  const refuse = (error: unknown): never => {
    throw new Error(`cannot listen on control_socket ${path}: ${causeOf(error)}`);
  };
  try {
    makeFolder(dirname(path));
  } catch (error) {
    refuse(error);
  }
  // Else two daemons that start together could each take the other's socket for a stale one.
  await withLock(path, async () => {
    await clearStaleSocket(path);
    await listenPrivately(server, path).catch(refuse);
  });
  scope.defer(() => server.close());
}

function listenPrivately(server: Server, path: string): Promise<void> {
  return new Promise((resolve, reject) => {
    server.on('error', reject);
    // The socket must never exist with a wider mode, even for a moment.
    const umask = process.umask(0o177);
    server.listen(path, resolve);
    process.umask(umask);
  });
}

/** Throws if a daemon answers there. */
export async function clearStaleSocket(path: string): Promise<void> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isSocket()) {
    throw new UsageError(`control_socket ${path} is there already, and is not a socket`);
  }
  const isAlive = await new Promise<boolean>((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(true);
    });
    probe.on('error', (error: NodeJS.ErrnoException) => resolve(error.code !== 'ECONNREFUSED'));
  });
  if (isAlive) {
    throw new Error(`another daemon is using ${path}; stop it, or set another control_socket`);
  }
  withTrustedFolder(path, (checked) => rmSync(checked, { force: true }));
}

function serveClient(node: WeftNode, tickets: PipeTickets, scope: Scope, socket: Socket): void {
  const send = (reply: Reply): void => {
    if (socket.writableLength > MAX_UNREAD_BYTES) socket.destroy();
    else socket.write(`${JSON.stringify(reply)}\n`);
  };
  const cancelDeadline = scope.after(REQUEST_WITHIN_MS, () => scope.close());
  const closeIfSilent = (): void => scope.close();
  scope.defer(() => socket.destroy());
  socket.on('error', () => scope.close());
  socket.on('close', () => scope.close());
  socket.on('end', closeIfSilent);

  readFirstLine(socket, MAX_REQUEST_LENGTH, (line) => {
    cancelDeadline();
    socket.off('end', closeIfSilent);
    if (tickets.claim(line, socket)) return;
    readLines(socket, MAX_REQUEST_LENGTH, (later) => tickets.confirm(later));
    // An empty write fails if the client has gone altogether, rather than only finished asking.
    socket.on('end', () => socket.write('')).resume();
    let hasPipe = false;
    const call = {
      scope,
      emit: (event: unknown) => send({ event }),
      openPipe: () => {
        hasPipe = true;
        return tickets.issue(scope, (pipe) => send({ pipe, confirmable: true }));
      },
    };
    scope.spawn(async () => {
      try {
        const { command, args } = parseRequest(line);
        send({ result: await node.kernel.run(command, args, call) });
      } catch (error) {
        send({ error: { message: messageOf(error), usage: error instanceof UsageError } });
      }
      if (!hasPipe) return socket.destroySoon();
      // A late confirmation must not fail, or the client would give up before it reads the reply.
      socket.end();
      scope.after(REQUEST_WITHIN_MS, () => scope.close());
    });
  });
}

function parseRequest(line: string): { command: string; args: Map<string, string[]> } {
  const { success, output: request } = v.safeParse(Request, tryParseJson(line));
  if (!success) {
    throw new UsageError(
      'a request is one line of JSON: {"version": 1, "command": "status", "args": {}}',
    );
  }
  if (request.version > CONTROL_API_VERSION) {
    throw new Error(
      `the daemon speaks control API ${CONTROL_API_VERSION}, not ${request.version}; restart it`,
    );
  }
  const entries = Object.entries(request.args).map(
    ([name, value]) => [name, [value].flat().map(String)] as const,
  );
  return { command: request.command, args: new Map(entries) };
}

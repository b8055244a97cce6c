/** Listening, connecting and error texts, shared by everything that runs over TCP. */
import type { AddressInfo, Server, Socket } from 'node:net';
import { formatHostPort, messageOf, type HostPort, type Listener } from '../../../core/index.ts';
import { bindError } from '../devices/udp-common.ts';

export const CONNECT_TIMEOUT_MS = 5000;
export const HTTP_LIMITS = { exchangeMs: 10_000, postHoldsExitMs: 1000, maxClients: 64 };

const CAUSES: Partial<Record<string, string>> = {
  ECONNREFUSED: 'nothing listens there',
  ECONNRESET: 'the connection was reset',
  EHOSTUNREACH: 'the host cannot be reached',
  ENETUNREACH: 'there is no route to it',
  EPIPE: 'the connection was closed',
  ETIMEDOUT: 'no answer',
};

export function causeOfFailure(error: unknown): string {
  return CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
}

/** Waits for a socket that has begun to connect. */
export function connecting(socket: Socket, to: HostPort): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.setTimeout(CONNECT_TIMEOUT_MS, () => socket.destroy(new Error('no answer')));
    socket.on('error', (error) =>
      reject(new Error(`cannot connect to ${formatHostPort(to)}: ${causeOfFailure(error)}`)),
    );
    socket.on('connect', () => {
      socket.setTimeout(0);
      resolve();
    });
  });
}

export function listenOn(server: Server, address: HostPort, close?: () => void): Promise<Listener> {
  return new Promise((resolve, reject) => {
    // Later errors, such as too many open files, cost one connection each.
    server.on('error', (error: NodeJS.ErrnoException) =>
      reject(bindError(address, error.code ?? error.message, 'TCP')),
    );
    server.listen(
      { host: address.host, port: address.port, ipv6Only: address.host.includes(':') },
      () =>
        resolve({
          port: (server.address() as AddressInfo).port,
          close() {
            server.close();
            close?.();
          },
        }),
    );
  });
}

/** A link over wss://, with a certificate made for the occasion. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import type { Wire } from '../lab/wires.ts';

const PORT = 7443;

export const secureWebSocket: Wire = {
  plugin: 'websocket',
  prepare(_dialler, listener, [, { ipv4 }]) {
    const certificate = join(listener.folder, 'certificate.pem');
    const key = join(listener.folder, 'key.pem');
    const newKey = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
    const files = ['-out', certificate, '-keyout', key];
    execFileSync('openssl', ['req', '-x509', '-subj', '/CN=bench', ...newKey, ...files], {
      stdio: 'pipe',
    });
    listener.add('plugin', 'websocket', { listen: [`wss://0.0.0.0:${PORT}`], certificate, key });
    return `wss://${ipv4}:${PORT}/`;
  },
};

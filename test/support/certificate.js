import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** Self-signed, for one IP address. */
export function certificateFor(lab, ip) {
  const [certificate, key] = ['pem', 'key'].map((kind) => join(lab.folder, `${ip}.${kind}`));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab';
  const details = ['-addext', `subjectAltName=IP:${ip}`, '-out', certificate, '-keyout', key];
  execFileSync('openssl', [...request.split(' '), ...details], { stdio: 'pipe' });
  return { certificate, key };
}

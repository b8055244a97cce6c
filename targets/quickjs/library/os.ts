import { native } from '../runtime/native.ts';
import { checked } from '../runtime/system-error.ts';
import { readFileSync } from './fs.ts';
import { process } from './process.ts';

export const { constants } = native;

interface InterfaceAddress {
  address: string;
  family: 'IPv4' | 'IPv6';
  cidr: string;
  internal: boolean;
}

export function networkInterfaces(): Record<string, InterfaceAddress[]> {
  const interfaces = Object.create(null) as Record<string, InterfaceAddress[]>;
  for (const line of checked<string[]>(native.interfaces(), 'getifaddrs')) {
    const [device, address, prefixLength, isLoopback] = line.split(' ');
    (interfaces[device] ??= []).push({
      address,
      family: address.includes(':') ? 'IPv6' : 'IPv4',
      cidr: `${address}/${prefixLength}`,
      internal: isLoopback === '1',
    });
  }
  return interfaces;
}

export function hostname(): string {
  return String(readFileSync('/proc/sys/kernel/hostname')).trim();
}

export function tmpdir(): string {
  return process.env.TMPDIR || '/tmp';
}

export function userInfo(): { username: string } {
  const uid = String(process.geteuid());
  const accounts = String(readFileSync('/etc/passwd')).split('\n');
  const username = accounts.map((line) => line.split(':')).find((fields) => fields[2] === uid)?.[0];
  if (username === undefined) throw new Error(`/etc/passwd has no user ${uid}`);
  return { username };
}

/** Turns a negative errno into an Error like Node's. */
import type { Result } from '../../linux/addon.ts';
import { native } from './native.ts';

export const { errno: ERRNO } = native.constants;

export function errnoCode(result: Result): string {
  return Object.keys(ERRNO).find((name) => ERRNO[name] === -result) ?? `errno ${-result}`;
}

export function systemError(result: Result, call: string, path?: string): Error {
  const code = errnoCode(result);
  const meaning = native.strerror(-result).replace(/^[A-Z](?=[a-z])/, (one) => one.toLowerCase());
  const subject = path === undefined ? '' : ` '${path}'`;
  return Object.assign(new Error(`${code}: ${meaning}, ${call}${subject}`), { code });
}

/** Passes a result on, or throws if it is an errno. */
export function checked(result: Result, call: string, path?: string): number;
export function checked<T extends string | object>(
  result: T | Result,
  call: string,
  path?: string,
): T;
export function checked(result: unknown, call: string, path?: string): unknown {
  if (typeof result === 'number' && result < 0) throw systemError(result, call, path);
  return result;
}

import { messageOf, type PluginProblem } from '../../../core/index.ts';
import { codeOf } from '../files/files.ts';

const REMEDIES: Partial<Record<string, string>> = {
  EPERM: 'run as root or with CAP_NET_ADMIN',
  ENOTSUP: 'use a kernel with policy routing',
  EAFNOSUPPORT: 'use a kernel with policy routing',
};

/** A change to the host that failed, for a cause that its owner can mend. */
export class HostFailure extends Error {
  constructor(
    message: string,
    readonly remedy: string,
  ) {
    super(message);
  }
}

export function problemOf(error: unknown, what: string): PluginProblem {
  if (error instanceof HostFailure) return { detail: error.message, remedy: error.remedy };
  return {
    detail: `cannot set up ${what}: ${messageOf(error)}`,
    remedy: REMEDIES[codeOf(error) ?? ''] ?? 'remove the cause, and Weft tries again',
  };
}

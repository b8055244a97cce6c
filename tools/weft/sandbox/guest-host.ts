/** Where a plugin's QuickJS runs: "#guest-host" is threads.ts on Node, and guest-process.ts else. */
import type { PluginContext } from '../../../core/index.ts';

export interface Guest {
  readonly name: string;
  readonly code: string;
  readonly memoryMib: number;
}

export type FromGuestHost = { readonly json: string } | { readonly failure: string };

export interface RunningGuest {
  post(json: string): void;
  /** Posts, and blocks for the verdict. False if that has not come by the deadline. */
  ask(json: string, deadline: number): boolean;
  /** Called when the guest has misbehaved, since it may have left QuickJS in any state. */
  markUnusable(): void;
}

/** Runs the guest until the context's scope closes. */
export type LaunchGuest = (
  context: PluginContext,
  guest: Guest,
  onMessage: (message: FromGuestHost) => void,
) => RunningGuest;

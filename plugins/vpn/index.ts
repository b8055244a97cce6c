/** See docs/exits.md. */
import { definePlugin, type Scope } from '../../core/index.ts';
import type { TrafficSteering } from '../common/ip/steering.ts';
import { Dispatcher } from './dispatcher.ts';
import type { ExitQuery } from './exit.ts';
import { explain } from './explain.ts';
import { manifest, routeGetCommand, type Context } from './manifest.ts';
import { addDeviceRoutes, prepareDevice, steer } from './routes.ts';

/** How often to search while traffic goes directly, when no packet comes here to cause a search. */
const RETRY_MS = 5000;

function start(context: Context): void {
  const { options, sections } = context;
  const trustLists = [options, ...sections.client].map(({ trust }) => trust);

  let steering: TrafficSteering | undefined;
  let phase: { isDirect: boolean; scope: Scope } | undefined;
  const enter = (isDirect: boolean): Scope => {
    phase?.scope.close();
    phase = { isDirect, scope: context.scope.child() };
    return phase.scope;
  };
  const onNoExit = (query: ExitQuery): void => {
    if (options.fallback === 'block' || phase?.isDirect || exits.usable.length > 0) return;
    context.log.warn('there is no exit, so traffic goes directly');
    enter(true).every(RETRY_MS, () => context.scope.spawn(() => exits.search(query)));
  };
  const onExitUsable = (): void => {
    if (phase?.isDirect === false) return;
    const scope = enter(false);
    addDeviceRoutes(context, scope);
    if (options.fallback === 'direct') steering = steer(context, scope);
  };

  const { exits } = new Dispatcher(context, trustLists, { onNoExit, onExitUsable });
  prepareDevice(context);
  onExitUsable();
  context.reportProblems(() => steering?.problems() ?? []);
  context.handle(routeGetCommand, (args) => explain(context, exits, args));
  context.describe(() => {
    const direct = phase?.isDirect ? '; traffic goes directly' : '';
    return `${options.device}, exits: ${exits.usable.length}${direct}`;
  });
}

function guard(context: Context): void {
  if (context.options.fallback === 'direct') return;
  const steering = steer(context, context.scope);
  context.reportProblems(() => steering.problems());
}

export const vpn = definePlugin(manifest, start, guard);

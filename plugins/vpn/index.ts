/** See docs/exits.md. */
import { CLIENT_ADDRESSES, UsageError, definePlugin, type Scope } from '../../core/index.ts';
import { Dispatcher } from './dispatcher.ts';
import type { Need } from './exit.ts';
import { explain } from './explain.ts';
import { manifest, routeGetCommand } from './manifest.ts';
import { leadTrafficIn, prepareDevice } from './routes.ts';

/** While traffic goes directly, none comes here to cause a search. */
const RETRY_MS = 5000;

export const vpn = definePlugin(manifest, (context) => {
  const { options, sections } = context;
  const trustLists = [options, ...sections.client].map(({ trust }) => trust);
  if (trustLists.length > CLIENT_ADDRESSES) {
    throw new UsageError(`there may be at most ${CLIENT_ADDRESSES - 1} "client" sections`);
  }

  let phase: { isDirect: boolean; scope: Scope } | undefined;
  const enter = (isDirect: boolean): Scope => {
    phase?.scope.close();
    phase = { isDirect, scope: context.scope.child() };
    return phase.scope;
  };
  const onStranded = (need: Need): void => {
    if (options.fallback === 'block' || phase?.isDirect || exits.usable.length > 0) return;
    context.log.warn('there is no exit, so traffic goes directly');
    enter(true).every(RETRY_MS, () => context.scope.spawn(() => exits.search(need)));
  };
  const onExit = (): void => {
    if (phase?.isDirect !== false) leadTrafficIn(context, enter(false));
  };

  const { exits } = new Dispatcher(context, trustLists, { onStranded, onExit });
  prepareDevice(context);
  onExit();
  context.handle(routeGetCommand, (args) => explain(context, exits, args));
  context.describe(
    () =>
      `${options.device}, exits: ${exits.usable.length}${phase?.isDirect ? '; traffic goes directly' : ''}`,
  );
});

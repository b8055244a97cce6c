/** docs/channels.md explains the uses and the protocol. */
import {
  Backoff,
  Reconciler,
  UsageError,
  definePlugin,
  messageOf,
  type Call,
  type Cancel,
  type Scope,
  type Settings,
} from '../../core/index.ts';
import type { Connection } from './connection.ts';
import { Forwarder } from './forward.ts';
import { joinLocalPipe } from './join.ts';
import {
  channelsCommand,
  connectCommand,
  forwardCommand,
  listenCommand,
  manifest,
  type Context,
  type ChannelInfo,
} from './manifest.ts';
import { Providers } from './providers.ts';
import { offer } from './service.ts';
import { ChannelTable } from './table.ts';

const RETRY_MS = { first: 500, last: 60_000, growth: 2 };

export const channel = definePlugin(manifest, (context) => {
  const table = new ChannelTable(context);
  const providers = new Providers(context, table);
  context.provide('channel', (user) => ({
    open: (address, kind, port) => table.open(user, address, kind, port),
    listen: (options, onChannel) => table.listen(user, options, onChannel),
  }));
  serveCommands(context, table, providers);

  const problems = new Map<Scope, string>();
  const services = keepRunning(context, problems, (scope, service: Sections['service'][number]) =>
    offer(context, scope, table, service, (problem) => {
      if (problem === undefined) return void problems.delete(scope);
      context.log.error(problem);
      problems.set(scope, problem);
      scope.defer(() => problems.delete(scope));
    }),
  );
  const forwards = keepRunning(context, problems, (scope, forward: Sections['forward'][number]) =>
    new Forwarder(context, scope, providers, forward, context.log.warn).listen(),
  );
  const apply = ({ sections }: Settings<typeof manifest>): void => {
    services.update(sections.service);
    forwards.update(sections.forward);
  };
  apply(context);
  context.onReconfigure(apply);
  context.reportProblems(() =>
    [...problems.values()].map((detail) => ({
      detail,
      remedy: 'Mend that service or forward in the config, and run `weft reload`.',
    })),
  );
  context.describe(() =>
    [`${table.entries.size} open, ${table.ports.size} ports`, ...problems.values()].join('; '),
  );
});

type Sections = Context['sections'];

/** Each section is retried on its own, so that its failure closes no other section's channels. */
function keepRunning<Section>(
  context: Context,
  problems: Map<Scope, string>,
  start: (scope: Scope, section: Section) => unknown,
): Reconciler<Section> {
  return new Reconciler((section: Section): Cancel => {
    const scope = context.scope.child();
    scope.defer(() => problems.delete(scope));
    scope.spawn(async () => {
      for (const waits = new Backoff(RETRY_MS); ; await scope.sleep(waits.next())) {
        const attempt = scope.child();
        try {
          await start(attempt, section);
          return void problems.delete(scope);
        } catch (error) {
          attempt.close();
          if (scope.closed) return;
          if (problems.get(scope) !== messageOf(error)) context.log.error(messageOf(error));
          problems.set(scope, messageOf(error));
          if (error instanceof UsageError) return;
        }
      }
    });
    return () => scope.close();
  });
}

function serveCommands(context: Context, table: ChannelTable, providers: Providers): void {
  const joinCaller = async (channel: Connection, call: Call<never>): Promise<{ peer: string }> => {
    const problem = await joinLocalPipe(call.scope, channel, await call.openPipe());
    if (problem !== undefined) throw new Error(`the channel to ${channel.peer} failed: ${problem}`);
    return { peer: channel.peer };
  };

  context.handle(connectCommand, async ({ address, port }, call) => {
    const resolved = await context.use('names').resolve(address);
    return joinCaller(await table.open(call.scope, resolved, 'stream', port), call);
  });
  context.handle(listenCommand, async ({ port, allow }, call) => {
    const first = new Promise<Connection>((resolve) => {
      const stop = table.listen(call.scope, { kind: 'stream', port, allow }, (channel) => {
        stop();
        resolve(channel);
      });
    });
    return joinCaller(await call.scope.within(first), call);
  });
  context.handle(forwardCommand, async (forward, { scope, emit }) => {
    const forwarder = new Forwarder(context, scope, providers, forward, (error) => emit({ error }));
    emit({ listening: await forwarder.listen() });
    return new Promise<null>(() => {});
  });
  context.handle(channelsCommand, () =>
    [...table.entries.values()].map(({ connection, port, isAccepted }): ChannelInfo => ({
      peer: connection.peer,
      port,
      direction: isAccepted ? 'in' : 'out',
    })),
  );
}

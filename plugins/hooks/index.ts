/** See docs/fleets.md. */
import { Semaphore, definePlugin, type NodeId } from '../../core/index.ts';
import { manifest } from './manifest.ts';

const MAX_WAITING = 256;

export const hooks = definePlugin(manifest, (context) => {
  // One at a time, so that a hook sees events in their order.
  const semaphore = new Semaphore(1);
  const dropped = context.counter('dropped');
  let waiting = 0;
  /** Each hook's latest failure, by its command, until the hook next succeeds. */
  const failures = new Map<readonly string[], string>();

  const runHooks = (
    event: string,
    subject: Pick<NodeId, 'address' | 'publicKey'>,
    name = '',
  ): void => {
    const environment = {
      WEFT_EVENT: event,
      WEFT_ADDRESS: subject.address,
      WEFT_KEY: subject.publicKey,
      WEFT_NAME: name,
    };
    for (const { command, event: events } of context.sections.hook) {
      if (!events.some((one) => one === event)) continue;
      if (waiting >= MAX_WAITING) {
        failures.set(command, `${command[0]} missed a ${event}: ${MAX_WAITING} runs were waiting`);
        dropped.add();
        continue;
      }
      waiting++;
      context.scope.spawn(async () => {
        const problem = await semaphore.run(context.scope, () =>
          context.use('programs').run(command, environment),
        );
        waiting--;
        if (problem === undefined) return void failures.delete(command);
        const failure = `${command[0]}, on ${event}: ${problem}`;
        failures.set(command, failure);
        context.log.warn(failure);
      });
    }
  };
  const links = context.use('links');
  links.on('up', ({ id }) => runHooks('peer_up', id));
  links.on('down', ({ id }) => runHooks('peer_down', id));
  context.watch('fleet', (fleet) =>
    fleet.on((event, member) => runHooks(event, member, member.name)),
  );
  context.reportProblems(() =>
    [...failures.values()].map((detail) => ({
      detail,
      remedy: "Run the hook's command by hand, as the daemon's user, and mend it.",
    })),
  );
  context.describe(() => `hooks: ${context.sections.hook.length}, waiting: ${waiting}`);
});

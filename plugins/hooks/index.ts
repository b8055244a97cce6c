/** See docs/fleets.md. */
import { Turns, definePlugin, type NodeId } from '../../core/index.ts';
import { manifest } from './manifest.ts';

const MAX_WAITING = 256;

export const hooks = definePlugin(manifest, (context) => {
  // One at a time, so that a hook sees events in their order.
  const turns = new Turns(1);
  const dropped = context.counter('dropped');
  let waiting = 0;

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
    for (const { command } of context.sections.hook.filter((hook) =>
      hook.event.some((one) => one === event),
    )) {
      if (waiting >= MAX_WAITING) return dropped.add();
      waiting++;
      context.scope.spawn(async () => {
        const problem = await turns.take(context.scope, () =>
          context.use('programs').run(command, environment),
        );
        waiting--;
        if (problem !== undefined) context.log.warn(`${command[0]}, on ${event}: ${problem}`);
      });
    }
  };
  const links = context.use('links');
  links.on('up', ({ id }) => runHooks('peer_up', id));
  links.on('down', ({ id }) => runHooks('peer_down', id));
  context.watch('fleet', (fleet) =>
    fleet.on((event, member) => runHooks(event, member, member.name)),
  );
  context.describe(() => `hooks: ${context.sections.hook.length}, waiting: ${waiting}`);
});

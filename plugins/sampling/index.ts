import { Reconciler, UsageError, definePlugin } from '../../core/index.ts';
import { Groups } from './groups.ts';
import { manifest, sampleCommand } from './manifest.ts';

export const sampling = definePlugin(manifest, (context) => {
  const groups = new Groups(context);
  const configured = new Reconciler((name: string) => {
    const scope = context.scope.child();
    groups.join(scope, name);
    return () => scope.close();
  });
  configured.update(context.options.group);
  context.onReconfigure(({ options }) => configured.update(options.group));

  context.provide('sampling', (user) => ({
    group: (name) => (name === undefined ? groups.wholeNetwork : groups.join(user, name)),
  }));
  context.describe(
    () => `has heard of about ${Math.round(groups.wholeNetwork.samplers.seen)} nodes`,
  );
  context.handle(sampleCommand, async ({ count, group: name }) => {
    const group = name === null ? groups.wholeNetwork : groups.find(name);
    if (!group) {
      throw new UsageError(
        'this node is not in that group; add it with `weft config add sampling.group NAME`',
      );
    }
    return (await group.sample(count)).map(({ id }) => ({
      address: id.address,
      publicKey: id.publicKey,
    }));
  });
});

/** One plugin's view of the host: each change lasts as long as the scope that it is given. */
import type { Cancel } from '../../util/clock.ts';
import type { HostProblem, SpecificRoute, System, SystemChange } from '../../platform/system.ts';
import type { Family } from '../../util/prefix.ts';
import { Reconciler } from '../../util/reconcile.ts';
import type { CapabilityUser } from '../../kernel/plugin-run.ts';
import type { PluginProblem } from '../../kernel/manifest.ts';
import type { Scope } from '../../kernel/scope.ts';

export interface ScopedSystem extends Pick<System, 'subnets' | 'deviceFor'> {
  /** For an essential change. If it cannot be made, this throws now or fails the scope later. */
  apply(scope: Scope, change: SystemChange): void;
  /**
   * Gives a function that replaces a list of changes. One that cannot be made keeps none of the
   * others from being made: it is tried again, and shown as a problem of the plugin meanwhile.
   */
  want(scope: Scope): (changes: readonly SystemChange[]) => void;
  specificRoutes(family: Family, limit: number): SpecificRoute[] | undefined;
  onChange(scope: Scope, listener: () => void): void;
  onDial(scope: Scope, listener: (host: string) => void): void;
}

export function scopedSystem(system: System, user: CapabilityUser): ScopedSystem {
  const keep = (change: SystemChange, onMissing?: (error: Error) => void): Cancel => {
    let shown: PluginProblem | undefined;
    const onProblem = (problem: HostProblem | undefined): void => {
      if (shown) user.problems.delete(shown);
      shown = problem && { detail: problem.detail, remedy: problem.remedy };
      if (!shown) return;
      const text = `${shown.detail}; ${shown.remedy}`;
      if (problem?.isMissing && onMissing) return onMissing(new Error(text));
      if (problem?.isMissing) user.log.warn(text);
      user.problems.add(shown);
    };
    const onRepair = (what: string): void => user.log.info(`put back ${what}`);
    const cancel = system.apply(change, { onProblem, onRepair });
    return () => {
      onProblem(undefined);
      cancel();
    };
  };

  return {
    subnets: () => system.subnets(),
    deviceFor: (address) => system.deviceFor(address),
    specificRoutes: (family, limit) => system.specificRoutes(family, limit),
    apply(scope, change) {
      if (scope.closed) return;
      if (change.kind === 'setting' && change.isOptional) return void scope.defer(keep(change));
      let failure: Error | undefined;
      let onMissing = (error: Error): void => void (failure = error);
      const cancel = keep(change, (error) => onMissing(error));
      onMissing = scope.fail;
      if (!failure) return void scope.defer(cancel);
      cancel();
      throw failure;
    },
    want(scope) {
      const changes = new Reconciler<SystemChange>((change) => keep(change));
      scope.defer(() => changes.update([]));
      return (list) => changes.update(scope.closed ? [] : list);
    },
    onChange: (scope, listener) => void scope.defer(system.onChange(scope.guard(listener))),
    onDial: (scope, listener) => void scope.defer(system.onDial(scope.guard(listener))),
  };
}

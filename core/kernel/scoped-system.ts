import type { System, SystemChange } from '../system.ts';
import type { Scope } from './scope.ts';

export interface ScopedSystem extends Pick<System, 'subnets' | 'deviceFor'> {
  apply(scope: Scope, change: SystemChange): void;
  onDial(scope: Scope, listener: (host: string) => void): void;
}

export function scopedSystem(system: System): ScopedSystem {
  return {
    subnets: () => system.subnets(),
    deviceFor: (address) => system.deviceFor(address),
    apply(scope, change) {
      if (!scope.closed) scope.defer(system.apply(change, scope.fail));
    },
    onDial: (scope, listener) => void scope.defer(system.onDial(scope.guard(listener))),
  };
}

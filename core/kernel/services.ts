import { Emitter, type Scope } from './scope.ts';

interface Provider {
  readonly scope: Scope;
  create(user: Scope): unknown;
}

/** The services that running plugins provide, by name. */
export class ServiceRegistry {
  private readonly providers = new Map<string, Provider>();
  private readonly provided = new Emitter<[string]>();

  has(name: string): boolean {
    return this.providers.has(name);
  }

  provide(name: string, provider: Provider): void {
    this.providers.set(name, provider);
    provider.scope.defer(() => this.providers.delete(name));
    this.provided.emit(name);
  }

  use(name: string, user: Scope): unknown {
    return this.providers.get(name)?.create(user);
  }

  /** Calls back whenever the service is there, with a scope that closes when either side stops. */
  watch(name: string, user: Scope, onService: (service: unknown, scope: Scope) => void): void {
    const offer = (): void => {
      const provider = this.providers.get(name);
      if (!provider) return;
      const scope = user.child();
      scope.defer(provider.scope.defer(() => scope.close()));
      onService(provider.create(scope), scope);
    };
    this.provided.on(user, (provided) => {
      if (provided === name) offer();
    });
    offer();
  }
}

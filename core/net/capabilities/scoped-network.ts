/** One plugin's view of the network: all that it opens closes with its scope. */
import type { Network } from '../../platform/network.ts';
import type { Scope } from '../../kernel/scope.ts';

interface Closable {
  close(): void;
}

export function scopedNetwork(network: Network, scope: Scope): Network {
  const owned = <Device extends Closable>(device: Device): Device => {
    const close = device.close.bind(device);
    const disown = scope.defer(close);
    device.close = () => {
      disown();
      close();
    };
    return device;
  };
  const opening = <Device extends Closable>(open: () => Promise<Device>): Promise<Device> =>
    scope.within(Promise.resolve().then(open).then(owned));
  const accepting = <Stream extends Closable, Rest extends unknown[]>(
    onStream: (stream: Stream, ...rest: Rest) => void,
  ) => {
    const guarded = scope.guard(onStream);
    return (stream: Stream, ...rest: Rest): void => guarded(owned(stream), ...rest);
  };
  const guarded = <Options extends Record<'onPackets' | 'onError', (...args: never[]) => void>>(
    options: Options,
  ): Options => ({
    ...options,
    onPackets: scope.guard(options.onPackets),
    onError: scope.guard(options.onError),
  });

  return {
    resolve: (host) => scope.within(network.resolve(host)),
    localAddresses: () => network.localAddresses(),
    defaultGateway: () => network.defaultGateway(),
    openUdp: (options) =>
      scope.within(
        network.openUdp({ ...options, onPackets: scope.guard(options.onPackets) }).then(owned),
      ),
    openTun: (options) => owned(network.openTun(guarded(options))),
    openEthernet: (options) => owned(network.openEthernet(guarded(options))),
    listenTcp: (options) =>
      opening(() => network.listenTcp({ ...options, onStream: accepting(options.onStream) })),
    connectTcp: (to) => opening(() => network.connectTcp(to)),
    listenPipes: (options) =>
      opening(() => network.listenPipes({ ...options, onPipe: accepting(options.onPipe) })),
    connectPipe: (to) => opening(() => network.connectPipe(to)),
    listenWebSocket: (options) =>
      opening(() => network.listenWebSocket({ ...options, onStream: accepting(options.onStream) })),
    connectWebSocket: (options) => opening(() => network.connectWebSocket(options)),
    // Closing the libp2p node closes its streams, so they need no owner here.
    startLibp2p: (options) =>
      opening(() => network.startLibp2p({ ...options, onStream: scope.guard(options.onStream) })),
    fetch: (request) => scope.within(network.fetch(request)),
    serveHttp: (address, document) => opening(() => network.serveHttp(address, document)),
  };
}

/** The error for what only Node has. Each of these needs TLS or a large library. */
export function missing(feature: 'WebSocket' | 'libp2p' | 'HTTPS'): Error {
  return new Error(`${feature} is not in the QuickJS build of Weft; that needs the Node build`);
}

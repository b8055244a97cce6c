/** One of libp2p's dependencies calls `Promise.withResolvers`, which came with Node 22. */
export function provideWithResolvers(): void {
  const promises = Promise as { withResolvers?: () => object };
  promises.withResolvers ??= () => {
    let settlers = {};
    const promise = new Promise((resolve, reject) => (settlers = { resolve, reject }));
    return { promise, ...settlers };
  };
}

/** The service "tun". */
export interface Tun {
  readonly device: string;
  /** Declares that a firewall filters the interface, for as long as the caller runs. */
  declareFiltered(): void;
}

declare module '../../core/index.ts' {
  interface Services {
    tun: Tun;
  }
}

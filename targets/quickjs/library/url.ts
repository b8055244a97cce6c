/** HTTP's URLs, resolved as in RFC 3986. It refuses much that a browser would mend. */
const PARTS = /^(?:([a-z][a-z\d+.-]*:))?(?:\/\/([^/?#]*))?([^?#]*)(\?[^#]*)?/i;
const AUTHORITY = /^(?:([^@]*)@)?([\w.-]+|\[[\da-f:.]+\])(?::(\d{0,5}))?$/i;
const USUAL_PORTS: Partial<Record<string, number>> = { 'http:': 80, 'https:': 443 };

export class URL {
  readonly protocol: string;
  /** "user:password", or empty. */
  readonly userInfo: string;
  readonly hostname: string;
  /** Empty for the protocol's usual one. */
  readonly port: string;
  readonly pathname: string;
  readonly search: string;

  constructor(text: string, base?: string) {
    const [, protocol, authority, path, query] = PARTS.exec(text.trim())!;
    const from = base === undefined ? undefined : new URL(base);
    const isRelative = protocol === undefined && authority === undefined;
    const [, userInfo = '', hostname, port] =
      AUTHORITY.exec((isRelative ? from?.host : authority) ?? '') ?? [];
    this.protocol = protocol?.toLowerCase() ?? from?.protocol ?? '';
    const usualPort = USUAL_PORTS[this.protocol];
    if (!usualPort || !hostname || Number(port) > 0xffff) throw new TypeError('Invalid URL');

    this.userInfo = userInfo;
    this.hostname = hostname.toLowerCase();
    this.port = !port || Number(port) === usualPort ? '' : String(Number(port));
    this.pathname = escape(withoutDots(isRelative ? merge(from!.pathname, path) : path));
    const search = isRelative && path === '' ? (query ?? from!.search) : (query ?? '');
    this.search = search === '?' ? '' : escape(search);
  }

  get host(): string {
    return this.port ? `${this.hostname}:${this.port}` : this.hostname;
  }

  get origin(): string {
    return `${this.protocol}//${this.host}`;
  }

  get href(): string {
    return this.origin + this.pathname + this.search;
  }
}

function merge(base: string, path: string): string {
  if (path === '') return base;
  return path.startsWith('/') ? path : base.slice(0, base.lastIndexOf('/') + 1) + path;
}

function withoutDots(path: string): string {
  const given = path.split('/').slice(1);
  const kept: string[] = [];
  for (const segment of given) {
    if (segment === '..') kept.pop();
    else if (segment !== '.') kept.push(segment);
  }
  if (['.', '..'].includes(given.at(-1) ?? '')) kept.push('');
  return `/${kept.join('/')}`;
}

/** No space or line break may reach a request. */
function escape(text: string): string {
  return text.replace(/[^!#-;=?-~]/gu, encodeURIComponent);
}

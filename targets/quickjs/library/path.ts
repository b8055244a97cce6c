import { native } from '../runtime/native.ts';
import { checked } from '../runtime/system-error.ts';

export function join(...paths: string[]): string {
  const path = paths.filter((one) => one !== '').join('/');
  const isAbsolute = path.startsWith('/');
  const names: string[] = [];
  for (const name of path.split('/')) {
    if (name === '' || name === '.') continue;
    if (name !== '..') names.push(name);
    else if (names.length > 0 && names.at(-1) !== '..') names.pop();
    else if (!isAbsolute) names.push(name);
  }
  if (isAbsolute && names.length === 0) return '/';
  return (isAbsolute ? '/' : '') + (names.join('/') || '.') + (path.endsWith('/') ? '/' : '');
}

export function resolve(...paths: string[]): string {
  const root = paths.findLastIndex((path) => path.startsWith('/'));
  const rooted =
    root < 0 ? [checked(native.workingFolder(), 'getcwd'), ...paths] : paths.slice(root);
  return withoutTrailingSlashes(join(...rooted)) || '/';
}

export function dirname(path: string): string {
  const slash = withoutTrailingSlashes(path).lastIndexOf('/');
  if (slash < 0) return path.startsWith('/') ? '/' : '.';
  return path.slice(0, slash) || '/';
}

export function basename(path: string, suffix = ''): string {
  const name = withoutTrailingSlashes(path).split('/').at(-1)!;
  return name !== suffix && name.endsWith(suffix)
    ? name.slice(0, name.length - suffix.length)
    : name;
}

export function extname(path: string): string {
  const name = basename(path);
  const dot = name.lastIndexOf('.');
  return dot > 0 && name !== '..' ? name.slice(dot) : '';
}

function withoutTrailingSlashes(path: string): string {
  let end = path.length;
  while (path[end - 1] === '/') end--;
  return path.slice(0, end);
}

/** The rules for names and types, and the quoting of statements. */

export const NAME_RULE = 'Use only the letters A-Z and a-z, digits and "_".';
export const TYPE_RULE = 'Use only printable ASCII characters, and no spaces.';

export function isName(text: string): boolean {
  return /^\w+$/.test(text);
}

export function isPackageName(text: string): boolean {
  return /^[\w-]+$/.test(text);
}

export function isType(text: string): boolean {
  return /^[!-~]+$/.test(text);
}

/** Nothing is special between single quotes, so only the quote itself has to step outside. */
export function quote(value: string): string {
  return `'${value.replaceAll("'", "'\\''")}'`;
}

export function formatHeader(type: string, name: string | null): string {
  const header = `config ${/['"\\#;]/.test(type) ? quote(type) : type}`;
  return name === null ? header : `${header} ${quote(name)}`;
}

export function formatAssignment(keyword: 'option' | 'list', name: string, value: string): string {
  return `${keyword} ${name} ${quote(value)}`;
}

/** One statement for a plain option, one per item for a list. */
export function formatOption(name: string, value: string | readonly string[]): string[] {
  if (typeof value === 'string') return [formatAssignment('option', name, value)];
  return value.map((item) => formatAssignment('list', name, item));
}

/** As much XML as UPnP's flat documents take. Namespace prefixes and attributes are ignored. */

const MAX_TEXT_LENGTH = 500;
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** The text of the first element of that name, on one line. */
export function textOf(xml: string, name: string): string | undefined {
  const text = new RegExp(`${startTag(name)}([^<]{0,${MAX_TEXT_LENGTH}})<`).exec(xml)?.[1];
  return text
    ?.replace(/&(amp|lt|gt|quot|apos);/g, (_, entity: string) => ENTITIES[entity])
    .replace(/\p{Cc}+/gu, ' ')
    .trim();
}

/** For each element of that name, the text from its start tag to the next such tag. */
export function splitAt(xml: string, name: string): string[] {
  return xml.split(new RegExp(startTag(name))).slice(1);
}

function startTag(name: string): string {
  return `<(?:[\\w.-]{1,32}:)?${name}(?:\\s[^<>]{0,200})?>`;
}

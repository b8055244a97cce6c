/** Members find each other by the room's name. A node hears only what is said while it runs. */
import type { Json, Start } from 'weft-mesh/plugin';

const KEPT_LINES = 50;
const MAX_LENGTH = { text: 200, nick: 20 };
const MAX_MEMBERS = 100;

/** A line break would let one member speak for another. */
function oneLine(value: Json, maxLength: number): string {
  if (typeof value === 'string' && value.length <= maxLength) {
    return value.replace(/[\s\p{C}]/gu, ' ');
  }
  throw new Error(`that is not text of up to ${maxLength} characters`);
}

const start: Start<{ room: string; nick: string }> = async (weft) => {
  const { room, nick } = weft.options;
  if (!/^\w+$/.test(room)) throw new Error('a room is named by letters and digits');
  let lines = ((await weft.storage.load()) ?? []) as string[];

  weft.messages.serve('say', async (body, from) => {
    const [toRoom, name, text] = body as Json[];
    if (toRoom !== room) throw new Error('this node is in another room');
    const line = `${from} ${oneLine(name, MAX_LENGTH.nick)}: ${oneLine(text, MAX_LENGTH.text)}`;
    lines = [...lines, line].slice(-KEPT_LINES);
    await weft.storage.save(lines);
    return null;
  });
  weft.regex.announce(`chat/${room}`);

  weft.handle('read', () => lines.join('\n'));
  weft.handle<{ text: string }>('say', async ({ text }) => {
    const body = [room, oneLine(nick, MAX_LENGTH.nick), oneLine(text, MAX_LENGTH.text)];
    const members = (await weft.regex.search(`chat/${room}`)).slice(0, MAX_MEMBERS);
    const sent = await Promise.allSettled(
      members.map((member) => weft.messages.request(member, 'say', body)),
    );
    return `Heard by ${sent.filter(({ status }) => status === 'fulfilled').length} of ${members.length}.`;
  });
};

export default start;

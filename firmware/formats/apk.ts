/** Packages and feeds for apk: OpenWrt from 25.12. The fields' numbers are those of apk's schema. */
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { PROGRAM, file, foldersOf, sizeOf, sorted, type File } from '../tree.ts';
import { adbFile, encodeTree, words, type AdbObject } from './adb.ts';
import type { FeedKey } from './feed-key.ts';
import { MAINTAINER, lines, openwrtVersion, type Package } from './package.ts';

const Info = {
  Name: 1,
  Version: 2,
  Hash: 3,
  Description: 4,
  Arch: 5,
  Licence: 6,
  Origin: 7,
  Maintainer: 8,
  InstalledSize: 12,
  FileSize: 13,
  Depends: 15,
};
const Root = { Info: 1, Folders: 2, Scripts: 3 };
const Folder = { Name: 1, Access: 2, Files: 3 };
const Entry = { Name: 1, Access: 2, Size: 3, Mtime: 4, Hash: 5 };
const Access = { Mode: 1, User: 2, Group: 3 };
const Script = { PostInstall: 3, PreRemove: 4, PostRemove: 5, PostUpgrade: 7 };
const Dependency = { Name: 1 };
const Index = { Packages: 2 };
const ID_BYTES = 20;

const sha256 = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();

export function apk(pack: Package, key?: FeedKey): { file: File; indexEntry: AdbObject } {
  const files = sorted([...pack.files, ...bookkeeping(pack)]);
  const folders = ['', ...foldersOf(files)].map((path) => ({
    path,
    members: files.filter((one) => posix.dirname(one.path) === (path || '.')),
  }));
  const info = infoOf(pack, files);
  const contents = {
    [Root.Folders]: folders.map(({ path, members }) => ({
      [Folder.Name]: path,
      [Folder.Access]: accessOf(PROGRAM),
      [Folder.Files]: members.map((member) => entryOf(member, pack.mtime)),
    })),
    [Root.Scripts]: scriptsOf(pack),
  };
  const treeWith = (id: Buffer): Buffer =>
    encodeTree({ [Root.Info]: { ...info, [Info.Hash]: id }, ...contents });
  const tree = treeWith(sha256(treeWith(Buffer.alloc(ID_BYTES))).subarray(0, ID_BYTES));

  const data = folders.flatMap(({ members }, i) =>
    members.flatMap(({ content }, j) =>
      content.length > 0 ? [Buffer.concat([words(i + 1, j + 1), content])] : [],
    ),
  );
  const content = adbFile('pckg', tree, data, key);
  return {
    file: file(`${pack.name}-${openwrtVersion(pack)}.apk`, content),
    indexEntry: { ...info, [Info.Hash]: sha256(tree), [Info.FileSize]: content.length },
  };
}

/** The packages, in the order of their names, with their index. A key signs them all. */
export function apkFeed(packs: readonly Package[], key?: FeedKey): File[] {
  const built = packs.map((pack) => apk(pack, key));
  const index = encodeTree({ [Index.Packages]: built.map(({ indexEntry }) => indexEntry) });
  return [...built.map((one) => one.file), file('packages.adb', adbFile('indx', index, [], key))];
}

function infoOf(pack: Package, files: readonly File[]): AdbObject {
  return {
    [Info.Name]: pack.name,
    [Info.Version]: openwrtVersion(pack),
    [Info.Description]: pack.description,
    [Info.Arch]: pack.arch,
    [Info.Licence]: pack.licence,
    [Info.Origin]: pack.name,
    [Info.Maintainer]: MAINTAINER,
    [Info.InstalledSize]: sizeOf(files),
    [Info.Depends]: [...pack.depends].sort().map((name) => ({ [Dependency.Name]: name })),
  };
}

function accessOf(mode: number): AdbObject {
  return { [Access.Mode]: mode, [Access.User]: 'root', [Access.Group]: 'root' };
}

function entryOf({ path, mode, content }: File, mtime: number): AdbObject {
  return {
    [Entry.Name]: posix.basename(path),
    [Entry.Access]: accessOf(mode),
    [Entry.Size]: content.length,
    [Entry.Mtime]: mtime,
    [Entry.Hash]: sha256(content),
  };
}

function scriptsOf({ scripts }: Package): AdbObject {
  const text = (name: string): string | undefined =>
    scripts.find(({ path }) => path === name)?.content.toString();
  return {
    [Script.PostInstall]: text('postinst'),
    [Script.PreRemove]: text('prerm'),
    [Script.PostRemove]: text('postrm'),
    // opkg sets this by itself.
    [Script.PostUpgrade]: text('postinst')?.replace('\n', '\nexport PKG_UPGRADE=1\n'),
  };
}

/** What opkg records by itself, and OpenWrt's scripts expect an apk package to bring. */
function bookkeeping({ name, files, conffiles, user }: Package): File[] {
  const checksums = files
    .filter(({ path }) => conffiles.includes(`/${path}`))
    .map(({ path, content }) => `/${path} ${sha256(content).toString('hex')}`);
  const records = {
    list: sorted(files).map(({ path }) => `/${path}`),
    conffiles,
    conffiles_static: checksums,
    rusers: user ? [`${user}:${user}`] : [],
  };
  return Object.entries(records)
    .filter(([, entries]) => entries.length > 0)
    .map(([kind, entries]) => file(`lib/apk/packages/${name}.${kind}`, lines(entries)));
}

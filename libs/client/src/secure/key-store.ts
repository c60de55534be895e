import { randomBytes } from 'node:crypto';
import { mkdir, open, readdir, readFile } from 'node:fs/promises';
import { rename, rm, stat, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { DEFAULT_SPACE, messageOf, pause, StatusError } from '@entente/contracts';
import { exportKey, importKey, readCredential } from '@entente/identity';
import type { KeyPair, StoredKey } from '@entente/identity';

/** A key, and the last credential that was issued for it. */
export interface Entry {
  key: KeyPair;
  credential: string;
}

/** In place of a name: the login's entry. */
export const LOGIN = '';

const NAME_SUFFIX = '.name.json';
const READ_ONLY = ['EROFS', 'EACCES', 'EPERM'];
/** Longer than the calls that are made under a lock may take, so its holder must have died. */
const STALE_LOCK_MS = 15_000;
const LOCK_POLL_MS = 20;
const MAX_IN_MEMORY = 10_000;

/** What could not be written. It is the process's, so that a join token serves all its agents. */
const inMemory = new Map<string, Entry>();
const turns = new Map<string, Promise<unknown>>();

/** A credentials folder, which several processes may use at once. */
export class KeyStore {
  readonly folder: string | undefined;
  readonly #scope: string;

  /**
   * @param scope Without a folder, stores of one scope share their entries in memory.
   * @param space The space that its user names. An administrator may have one name in several.
   */
  constructor(
    folder: string | undefined,
    scope = '',
    readonly space?: string,
  ) {
    this.folder = folder && resolve(folder);
    this.#scope = this.folder ?? scope;
  }

  async get(name: string): Promise<Entry | undefined> {
    const own = await this.#getFile(this.#fileOf(name));
    return own ?? (await this.#getUnmarked(name));
  }

  /** A key that was stored when no space was named, if it is of this store's space. */
  async #getUnmarked(name: string): Promise<Entry | undefined> {
    if (this.#fileOf(name) === fileOf(name)) return undefined;
    const entry = await this.#getFile(fileOf(name));
    return entry && readCredential(entry.credential).space?.name === this.space ? entry : undefined;
  }

  async #getFile(file: string): Promise<Entry | undefined> {
    const remembered = inMemory.get(this.#pathOf(file));
    if (remembered) return remembered;
    return this.readJson(file, (stored: { key: StoredKey; credential: string }) => {
      readCredential(stored.credential);
      return { key: importKey(stored.key), credential: stored.credential };
    });
  }

  /** Keeps it in memory if the folder is read-only. */
  async put(name: string, entry: Entry): Promise<void> {
    const path = this.#pathOf(this.#fileOf(name));
    inMemory.delete(path);
    if (this.folder && (await unlessReadOnly(this.save(name, entry)))) return;
    if (inMemory.size >= MAX_IN_MEMORY) inMemory.delete(inMemory.keys().next().value!);
    inMemory.set(path, entry);
  }

  save(name: string, { key, credential }: Entry): Promise<void> {
    return this.write(
      this.#fileOf(name),
      `${JSON.stringify({ key: exportKey(key), credential })}\n`,
    );
  }

  async forget(name: string): Promise<void> {
    const files = [this.#fileOf(name), ...((await this.#getUnmarked(name)) ? [fileOf(name)] : [])];
    for (const path of files.map((file) => this.#pathOf(file))) {
      inMemory.delete(path);
      if (this.folder) await unlessReadOnly(rm(path, { force: true }));
    }
  }

  /** In lower case. */
  async names(): Promise<string[]> {
    const files = (this.folder && (await readdir(this.folder).catch(undefinedIfMissing))) || [];
    return files
      .filter((file) => file.endsWith(NAME_SUFFIX))
      .map((file) => file.slice(0, -NAME_SUFFIX.length));
  }

  /** One caller at a time for each name, so that a pool's workers spend one join token. */
  exclusively<T>(name: string, work: () => Promise<T>): Promise<T> {
    const lock = this.#pathOf(`.${fileOf(name)}.lock`);
    const result = Promise.resolve(turns.get(lock)).then(async () => {
      const isLocked = this.folder && (await unlessReadOnly(this.#lock(lock)));
      return work().finally(() => (isLocked ? rm(lock, { force: true }) : undefined));
    });
    const turn = Promise.allSettled([result]).then(() => {
      if (turns.get(lock) === turn) turns.delete(lock);
    });
    turns.set(lock, turn);
    return result;
  }

  async read(file: string): Promise<string | undefined> {
    if (!this.folder) return undefined;
    return readFile(this.#pathOf(file), 'utf8')
      .catch(undefinedIfMissing)
      .catch((cause: unknown) => {
        const reason = `cannot read the credentials in ${this.folder}: ${messageOf(cause)}`;
        throw new StatusError('FAILED_PRECONDITION', reason, { cause });
      });
  }

  async readJson<Stored, T>(file: string, check: (stored: Stored) => T): Promise<T | undefined> {
    const text = await this.read(file);
    try {
      return text === undefined ? undefined : check(JSON.parse(text) as Stored);
    } catch {
      // With no cause, since that could quote the key.
      const reason = `${this.#pathOf(file)} is damaged; remove it, and log in again`;
      throw new StatusError('FAILED_PRECONDITION', reason);
    }
  }

  /** A reader finds the old text or the new, even after a crash. */
  async write(file: string, text: string): Promise<void> {
    await this.#create();
    const draft = this.#pathOf(`.${randomBytes(8).toString('hex')}.draft`);
    const handle = await open(draft, 'wx', 0o600);
    try {
      await handle
        .writeFile(text)
        .then(() => handle.sync())
        .finally(() => handle.close());
      await rename(draft, this.#pathOf(file));
    } catch (error) {
      await rm(draft, { force: true });
      throw error;
    }
  }

  /** For use before a call whose result would be lost, such as one that spends a join token. */
  async checkWritable(): Promise<void> {
    const file = `.${randomBytes(8).toString('hex')}.trial`;
    await this.write(file, '')
      .then(() => rm(this.#pathOf(file)))
      .catch((cause: unknown) => {
        const reason = `cannot keep credentials in ${this.folder}: ${messageOf(cause)}`;
        throw new StatusError('FAILED_PRECONDITION', reason, { cause });
      });
  }

  async #create(): Promise<void> {
    await mkdir(this.folder!, { recursive: true, mode: 0o700 });
  }

  async #lock(path: string): Promise<void> {
    await this.#create();
    for (;;) {
      try {
        return await writeFile(path, '', { flag: 'wx', mode: 0o600 });
      } catch (error) {
        if (codeOf(error) !== 'EEXIST') throw error;
      }
      const held = await stat(path).catch(undefinedIfMissing);
      if (held && Math.abs(Date.now() - held.mtimeMs) > STALE_LOCK_MS)
        await rm(path, { force: true });
      else await pause(LOCK_POLL_MS);
    }
  }

  #fileOf(name: string): string {
    const { space } = this;
    const isMarked = name !== LOGIN && space && space !== DEFAULT_SPACE;
    return isMarked ? fileOf(name).replace(/\.name\.json$/, `@${space}.json`) : fileOf(name);
  }

  #pathOf(file: string): string {
    return join(this.#scope, file);
  }
}

/** Whatever the name, this is one plain file. The naming service refuses those that it alters. */
function fileOf(name: string): string {
  if (name === LOGIN) return 'login.json';
  const plain = name.replace(/[^\w.-]/g, '%').toLowerCase();
  return (plain.length > 220 ? `${plain.slice(0, 220)}%` : plain) + NAME_SUFFIX;
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? '';
}

function undefinedIfMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}

/** Says whether the change was made. */
async function unlessReadOnly(change: Promise<void>): Promise<boolean> {
  try {
    await change;
    return true;
  } catch (error) {
    if (READ_ONLY.includes(codeOf(error))) return false;
    throw error;
  }
}

import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '@entente/contracts';
import { auditLog, UsageError, type Logger } from '@entente/runtime';
import type { Policy } from '../rules/policy.js';

/** The --principals file. It is compared by content, which also sees a swapped link, as in a ConfigMap. */
export class PolicyFile {
  policy: Policy = { issuers: [], principals: [] };
  #text: string | undefined;
  #failure = '';

  private constructor(
    private readonly path: string,
    private readonly log: Logger,
  ) {}

  /** An empty path gives a policy with nothing in it. */
  static async load(path: string, log: Logger): Promise<PolicyFile> {
    const file = new PolicyFile(path, log);
    await file.#read().catch((cause: unknown) => {
      throw new UsageError(`invalid --principals ${path}: ${messageOf(cause)}`, { cause });
    });
    return file;
  }

  async reload(): Promise<void> {
    const file = this.path;
    try {
      if (await this.#read()) auditLog(this.log).info({ file }, 'reloaded the principals');
      this.#failure = '';
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== this.#failure)
        this.log.error(
          { file, cause },
          'the --principals file is invalid; keeping the last good one',
        );
      this.#failure = cause;
    }
  }

  /** Says whether it has changed. */
  async #read(): Promise<boolean> {
    if (!this.path) return false;
    const text = await readFile(this.path, 'utf8');
    if (text === this.#text) return false;
    const { parsePolicy } = await import('./parse-policy.js');
    this.policy = parsePolicy(text, dirname(this.path));
    this.#text = text;
    return true;
  }
}

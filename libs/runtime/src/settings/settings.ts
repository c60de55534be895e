import type { SettingType } from './types.js';

export interface Setting<T> {
  type: SettingType<T>;
  /** Written as a user would write it. */
  default: string;
  help: string;
  /** Its value is never repeated in an error. */
  isSecret?: boolean;
  /** The one command that takes it. Under the other, the service gets the default. */
  only?: 'up' | 'serve';
}

/** The key `kqmlHold` is the flag `--kqml-hold` and the variable `ENTENTE_KQML_HOLD`. */
export type SettingTable = Record<string, Setting<unknown>>;

export type Settings<Table extends SettingTable> = {
  readonly [Key in keyof Table]: ReturnType<Table[Key]['type']['parse']>;
};

/** As the command line gives them, by their settings' keys. */
export type Flags = Record<string, string | boolean>;

/** The user asked for something that makes no sense. The command line exits with 2. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

export function flagName(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function variableName(key: string): string {
  return `ENTENTE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** A flag wins over a variable, and that over the default. An empty variable counts as unset. */
export function readSettings<Table extends SettingTable>(
  table: Table,
  flags: Partial<Record<keyof Table, string | boolean>> = {},
  environment: NodeJS.ProcessEnv = {},
): Settings<Table> {
  const entries = Object.entries(table).map(([key, setting]) => {
    const flag = flags[key];
    const text = String(flag ?? (environment[variableName(key)] || setting.default));
    try {
      return [key, setting.type.parse(text)];
    } catch (cause) {
      const source = flag === undefined ? variableName(key) : flagName(key);
      const shown = setting.isSecret ? '' : ` ${JSON.stringify(text)}`;
      throw new UsageError(`invalid ${source}${shown}: ${(cause as Error).message}`, { cause });
    }
  });
  return Object.fromEntries(entries) as Settings<Table>;
}

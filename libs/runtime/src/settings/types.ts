import { isServerAddress } from '@entente/contracts';
import { parsePostgresUrl } from '@entente/store';

/** Turns the text of a flag or variable into its value, or throws what was expected instead. */
export interface SettingType<T> {
  /** Stands for the value in help text. A switch has none. */
  placeholder?: string;
  parse(text: string): T;
}

function scaled(
  placeholder: string,
  units: Record<string, number>,
  example: string,
): SettingType<number> {
  return {
    placeholder,
    parse(text) {
      const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)([a-z]*)$/i.exec(text) ?? [];
      const value = Math.round(Number(amount) * (Object.hasOwn(units, unit) ? units[unit]! : NaN));
      if (text === '0') return 0;
      // Past this, adding it to the time of day would no longer be exact.
      if (!(value <= 2 ** 50)) throw new Error(`expected ${example}`);
      return value;
    },
  };
}

/** In milliseconds. */
export const duration = scaled(
  'duration',
  { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 },
  'a duration such as 500ms, 30s or 5m',
);

/** In bytes. */
export const size = scaled(
  'size',
  { '': 1, B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 },
  'a size such as 512KiB, 16MiB or 1GiB',
);

export function wholeNumber(
  min: number,
  max = Number.MAX_SAFE_INTEGER,
  placeholder = 'number',
): SettingType<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return {
    placeholder,
    parse(text) {
      const value = /^\d+$/.test(text) ? Number(text) : NaN;
      if (!(value >= min && value <= max)) throw new Error(`expected a whole number ${range}`);
      return value;
    },
  };
}

export const port = wholeNumber(0, 65_535, 'port');

/** Narrows a duration or a size. The bounds are written as a user would write them. */
export function within(type: SettingType<number>, min: string, max?: string): SettingType<number> {
  return {
    ...type,
    parse(text) {
      const value = type.parse(text);
      if (value < type.parse(min)) throw new Error(`expected at least ${min}`);
      if (max !== undefined && value > type.parse(max)) throw new Error(`expected at most ${max}`);
      return value;
    },
  };
}

export const fraction: SettingType<number> = {
  placeholder: 'fraction',
  parse(text) {
    if (!/^(0(\.\d+)?|1(\.0+)?)$/.test(text)) throw new Error('expected a number from 0 to 1');
    return Number(text);
  },
};

export function text(placeholder: string): SettingType<string> {
  return { placeholder, parse: (value) => value };
}

/** Empty stays empty, for a setting that is off by default. */
export function url(...schemes: string[]): SettingType<string> {
  return {
    placeholder: 'url',
    parse(value) {
      if (value === '' || schemes.some((scheme) => value.startsWith(`${scheme}://`))) return value;
      throw new Error(
        `expected a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`,
      );
    },
  };
}

/** A scheme, a host and perhaps a port. */
export const webOrigin: SettingType<string> = {
  placeholder: 'url',
  parse(value) {
    if (!/^https?:\/\//.test(value) || !URL.canParse(value))
      throw new Error('expected a URL such as https://entente.example.org');
    return new URL(value).origin;
  },
};

export const postgresUrl: SettingType<string> = {
  placeholder: 'url',
  parse(value) {
    if (value !== '') parsePostgresUrl(value);
    return value;
  },
};

/** Spaces come between them, since a URL may have commas. */
export const namedPostgresUrls: SettingType<Map<string, string>> = {
  placeholder: 'name=url ...',
  parse(value) {
    const urls = new Map<string, string>();
    for (const item of value.split(/\s+/).filter(Boolean)) {
      const [, name, url] = /^([a-z][a-z\d-]*)=(.+)$/.exec(item) ?? [];
      if (!name) throw new Error('expected NAME=URL, with the name in lower case');
      if (urls.has(name)) throw new Error(`expected the name ${name} only once`);
      urls.set(name, postgresUrl.parse(url!));
    }
    return urls;
  },
};

export function oneOf<const T extends string>(...choices: T[]): SettingType<T> {
  return {
    placeholder: choices.join('|'),
    parse(value) {
      if (!choices.includes(value as T)) throw new Error(`expected one of ${choices.join(', ')}`);
      return value as T;
    },
  };
}

/** Items with commas between. */
export function listOf<T>(item: SettingType<T>): SettingType<T[]> {
  return {
    placeholder: `${item.placeholder},...`,
    parse: (value) =>
      value
        .split(',')
        .map((part) => part.trim())
        .filter(Boolean)
        .map((part) => item.parse(part)),
  };
}

export const toggle: SettingType<boolean> = {
  parse(value) {
    if (!/^(true|false|1|0)$/i.test(value)) throw new Error('expected true or false');
    return /^(true|1)$/i.test(value);
  },
};

export const serverAddress: SettingType<string> = {
  placeholder: 'host:port',
  parse(value) {
    if (!isServerAddress(value)) throw new Error('expected HOST:PORT');
    return value;
  },
};

/** The same, or the empty string. */
export function optional(type: SettingType<string>): SettingType<string> {
  return { ...type, parse: (value) => value && type.parse(value) };
}

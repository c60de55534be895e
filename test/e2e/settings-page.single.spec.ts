import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { entente } from '../support/programs.js';

it('lists in docs/settings.md exactly the flags that there are, with their defaults', async () => {
  const commands = [
    ['up'],
    ['serve', 'naming'],
    ['serve', 'transport'],
    ['serve', 'directory'],
    ['serve', 'commitment'],
    ['serve', 'gateway'],
  ];
  const helps = await Promise.all(commands.map((command) => entente([...command, '--help']).ended));
  const options = helps.flatMap(({ stdout }) =>
    stdout.split(/^ {2}(?=-)/m).filter((option) => option.startsWith('--')),
  );
  const actual = options.map((option) => [
    /^\S+/.exec(option)[0],
    /\(default:\s+(\S+)\)/.exec(option)?.[1] ?? '',
  ]);

  const page = readFileSync(new URL('../../docs/settings.md', import.meta.url), 'utf8');
  const listed = [...page.matchAll(/\| `(--[a-z-]+)` +\| (?:`(\S+)`)? *\|/g)].map(
    ([, flag, value = '']) => [flag, value === 'false' ? '' : value],
  );

  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries(actual));
});

// The settings as the built command's help gives them, so that a new service needs no change here.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { capitalised, code, prose, table } from './markdown.mjs';

const UP = 'up';

/** Each setting has its `flag`, default `value`, `help`, and `takers`: "up" or services' names. */
export async function readSettings() {
  const definitions = JSON.parse(await outputOf(['serve', 'list']));
  const services = definitions.map(({ name }) => name);
  return { definitions, services, settings: await settingsOf([UP, ...services]) };
}

export function describeSettings({ services, settings }) {
  const headings = [
    'Every process',
    'Only `up`',
    'Every service of `serve`',
    'Several services',
    ...services.map(headingOfService),
  ];
  const headingOf = ({ takers }) => {
    const own = takers.filter((taker) => taker !== UP);
    if (own.length === 0) return headings[1];
    if (own.length === 1) return headingOfService(own[0]);
    if (own.length < services.length) return headings[3];
    return takers.includes(UP) ? headings[0] : headings[2];
  };
  return headings
    .map((heading) => [heading, settings.filter((setting) => headingOf(setting) === heading)])
    .filter(([, own]) => own.length > 0)
    .map(([heading, own]) => `## ${heading}\n\n${tableOf(own)}`)
    .join('\n\n');
}

const headingOfService = (name) => capitalised(name.replaceAll('-', ' '));

/** Says which commands take each setting, unless that is the same for all. */
function tableOf(settings) {
  const differ = new Set(settings.map(({ takers }) => takers.join())).size > 1;
  return table(
    ['Flag', 'Default', 'Meaning', ...(differ ? ['For'] : [])],
    settings.map(({ flag, value, help, takers }) => [
      code(flag),
      code(value),
      capitalised(prose(help)),
      ...(differ ? [takers.join(', ')] : []),
    ]),
  );
}

async function settingsOf(takers) {
  const helps = await Promise.all(takers.map((one) => helpOf(one === UP ? [UP] : ['serve', one])));
  const settings = new Map();
  for (const [index, page] of helps.entries()) {
    for (const { term: flag, text } of entriesOf(page)) {
      if (!flag.startsWith('--')) continue;
      const [, help, value = ''] = /^(.*?)(?: \(default: (.*)\))?$/.exec(text);
      const key = `${flag} ${text}`;
      if (!settings.has(key)) settings.set(key, { flag, value, help, takers: [] });
      settings.get(key).takers.push(takers[index]);
    }
  }
  return [...settings.values()];
}

const helpOf = (command) => outputOf([...command, '--help']);

export async function outputOf(args) {
  return (await promisify(execFile)(process.execPath, ['dist/entente.js', ...args])).stdout;
}

/** A term is indented by two spaces, and the further lines of its text by more. */
function entriesOf(help) {
  return [...help.matchAll(/^ {2}(\S+(?: \S+)*) {2,}(.*(?:\n {3,}.*)*)/gm)].map(
    ([, term, text]) => ({ term, text: text.replace(/\s+/g, ' ') }),
  );
}

// The commands, as the built command defines them.
import { capitalised, code, prose, table } from './markdown.mjs';
import { outputOf } from './settings.mjs';

/** Their flags are the settings, which have a page of their own. */
const SERVERS = ['up', 'serve'];

export async function describeCommands() {
  const all = JSON.parse(await outputOf(['list-commands']));
  const commands = all.filter(({ path }) => path.length === 1 || !SERVERS.includes(path[0]));
  const keyOf = ({ term, text }) => `${term} ${text}`;
  const takers = (option) =>
    commands.filter(({ options }) => options.some((one) => keyOf(one) === keyOf(option)));
  const common = commands
    .find(({ path }) => path[0] === 'send')
    .options.filter((option) => takers(option).length > commands.length / 2);
  const isCommon = (option) => common.some((one) => keyOf(one) === keyOf(option));

  const sectionOf = ({ path, description, arguments: given, options }) => {
    const heading = `${'#'.repeat(path.length + 1)} ${path.join(' ')}`;
    const summary = `${capitalised(prose(description))}.`;
    if (SERVERS.includes(path[0]))
      return `${heading}\n\n${summary} Its flags are the [settings](settings.md).`;
    if (commands.some((one) => one.path.length > path.length && one.path[0] === path[0]))
      return `${heading}\n\n${summary}`;
    const names = given.map(({ term, isRequired }) => (isRequired ? `<${term}>` : `[${term}]`));
    const usage = code(['entente', ...path, ...names].join(' '));
    const own = [...given.filter(({ text }) => text), ...options.filter((one) => !isCommon(one))];
    return [heading, usage, summary, ...(own.length > 0 ? [tableOf(own)] : [])].join('\n\n');
  };
  return [`## Common flags\n\n${tableOf(common)}`, ...commands.map(sectionOf)].join('\n\n');
}

const tableOf = (entries) =>
  table(
    ['Give', 'Meaning'],
    entries.map(({ term, text }) => [code(term), capitalised(prose(text))]),
  );

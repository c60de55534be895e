import type { Command } from 'commander';

/** For the generator of the reference pages. */
export function addCommand(program: Command): void {
  program.command('list-commands', { hidden: true }).action(() => {
    console.log(JSON.stringify(commandsUnder(program, [])));
  });
}

/** Each command that help shows, as help words it, and then those under it. */
function commandsUnder(parent: Command, path: string[]): object[] {
  const help = parent.createHelp();
  const shown = help.visibleCommands(parent).filter((one) => parent.commands.includes(one));
  return shown.flatMap((command) => {
    const own = [...path, command.name()];
    const described = {
      path: own,
      description: command.description(),
      arguments: command.registeredArguments.map((argument) => ({
        term: `${argument.name()}${argument.variadic ? '...' : ''}`,
        isRequired: argument.required,
        text: help.argumentDescription(argument),
      })),
      options: command.options
        .filter((option) => !option.hidden)
        .map((option) => ({ term: option.flags, text: help.optionDescription(option) })),
    };
    return [described, ...commandsUnder(command, own)];
  });
}

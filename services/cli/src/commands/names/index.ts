import type { Command } from 'commander';
import { addAdministration } from './administration.js';
import { addCreate } from './create.js';
import { addHolding } from './holding.js';
import { addLookUp } from './look-up.js';

export function addCommand(program: Command): void {
  const names = program.command('names').description('names, credentials and delegations');
  for (const add of [addCreate, addLookUp, addHolding, addAdministration]) add(names);
}
